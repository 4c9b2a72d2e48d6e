"""The stored form of a code: old blobs stay readable, and damaged ones are refused."""

import zlib
from dataclasses import replace

import msgspec
import pytest

from rackcodes import CodeError, Plan, Step, build_code, dump_code, encode, load_code, run_plan
from rackcodes.quorum import Quorum
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.planner import plan_repair
from rackcodes.serial import digest
from tests.support.paths import FIXTURES

VERSION_1 = bytes.fromhex((FIXTURES / "code-v1.hex").read_text())
VERSION_2 = bytes.fromhex((FIXTURES / "code-v2.hex").read_text())


def test_a_version_1_code_reads_as_it_was_written():
    code = load_code(VERSION_1)
    assert (code.name, code.alpha, code.key_symbols) == ("fixture", 1, 1)
    assert code.generator.tolist() == [[1, 1], [0, 1], [1, 2], [1, 3]]
    assert (code.racks, code.clusters) == (((0, 1), (2,), (3,)), ((0,), (1, 2)))
    assert (code.loose, code.sums_in_racks, code.read_groups) == (True, False, ((0, 1),))
    chunks = dict(enumerate(encode(code, b"some bytes")))
    (plan,) = code.plans
    assert run_plan(code, plan, chunks) == {2: chunks[2], 3: chunks[3]}
    assert len(plan.steps) == 4, "the step that both roots use is still one step"


def test_a_version_1_code_keeps_its_bytes_and_digest():
    assert dump_code(load_code(VERSION_1)) == VERSION_1
    assert digest(VERSION_1).hex() == "ca9a5014bbc0fc0eac616608f66f673b"


def test_a_version_1_code_has_no_rules_and_still_repairs_any_loss():
    code = load_code(VERSION_1)
    assert (code.rules, code.collector) == ((), None)
    chunks = dict(enumerate(encode(code, b"some bytes")))
    for lost in range(4):
        plan = plan_repair(code, frozenset([lost]), frozenset(range(4)))
        assert run_plan(code, plan, chunks) == {lost: chunks[lost]}


def test_a_version_2_code_reads_as_it_was_written():
    code = load_code(VERSION_2)
    assert (code.name, code.alpha, code.plans) == ("fixture", 1, ())
    assert code.generator.tolist() == [[1, 0], [0, 1], [1, 1], [1, 2]]
    assert code.collector == Quorum.any_of(range(4), 2)
    assert [(rule.lost, rule.sums) for rule in code.rules] == [(0, False), (3, True)]
    chunks = dict(enumerate(encode(code, b"some bytes")))
    for lost, helpers in (0, {2, 3}), (3, {0, 2}):
        plan = plan_by_rule(code, lost, frozenset(helpers), code.layout)
        assert run_plan(code, plan, chunks) == {lost: chunks[lost]}
    assert dump_code(code) == VERSION_2


@pytest.mark.parametrize("stored", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_every_cut_and_every_changed_byte_is_refused(stored):
    for at in range(len(stored)):
        flipped = bytearray(stored)
        flipped[at] ^= 0x10
        for blob in (stored[:at], bytes(flipped)):
            with pytest.raises(CodeError):
                load_code(blob)


def test_a_later_version_is_refused_by_name():
    with pytest.raises(CodeError, match="format version 3"):
        load_code(VERSION_1[:6] + b"\x03" + VERSION_1[7:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"surprise": 1}, "unknown field"),
        ({"alpha": 3}, "α rows per slot"),
        ({"generator": [4, 2, b"short"]}, "wrong size"),
        ({"racks": [[0, 1]]}, "exactly one rack"),
        ({"plans": [[9]]}, "step that does not exist"),
        ({"read_groups": [[4]]}, "slot that does not exist"),
        ({"steps": [[0, [], [0], None]]}, "precedes its input"),
        ({"steps": [[0, [1], [], None]]}, "beyond its chunk"),
        ({"steps": [[0, [0], [], [1, 2, b"ab"]]]}, "does not fit its inputs"),
    ],
)
def test_a_malformed_code_with_a_good_checksum_is_refused(change, message):
    with pytest.raises(CodeError, match=message):
        load_code(changed(VERSION_1, change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offers": [[[4], [0], None]]}, "slot that does not exist"),
        ({"offers": [[[1], [1], None]]}, "beyond its chunk"),
        ({"offers": [[[1], [0], [1, 2, b"ab"]]]}, "does not fit its reads"),
        ({"rules": [[4, [[1, [0]]], None, False]]}, "does not fit the code's slots"),
        ({"rules": [[0, [[1, [9]]], None, False]]}, "offer that does not exist"),
        ({"rules": [[0, [[2, [0]]], None, False]]}, "offer that does not exist"),
        ({"collector": {"blocks": [[[0, 4]]], "take": 1, "nodes": 1}}, "collector does not fit"),
        ({"collector": {"blocks": [[[0, 1]]], "take": 1, "nodes": 3}}, "collector does not fit"),
        ({"collector": None, "rules": [], "offers": []}, "not of version 2"),
    ],
)
def test_malformed_rules_and_collectors_are_refused(change, message):
    with pytest.raises(CodeError, match=message):
        load_code(changed(VERSION_2, change))


def changed(stored, change):
    body = stored[:7] + msgspec.msgpack.encode(msgspec.msgpack.decode(stored[7:-4]) | change)
    return body + zlib.crc32(body).to_bytes(4, "big")


def test_a_table_that_would_lose_its_code_after_is_not_stored():
    code = build_code("replica")
    with pytest.raises(CodeError, match="exact repairs only"):
        dump_code(replace(code, plans=(Plan((Step(0),), code_after=code),)))
