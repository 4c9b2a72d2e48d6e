"""The stored form of a code: old blobs stay readable, and damaged ones are refused."""

import zlib
from dataclasses import replace

import msgspec
import pytest

from rackcodes import CodeError, Plan, Step, build_code, dump_code, encode, load_code, run_plan
from rackcodes.serial import digest
from tests.support.paths import FIXTURES

VERSION_1 = bytes.fromhex((FIXTURES / "code-v1.hex").read_text())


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


def test_every_cut_and_every_changed_byte_is_refused():
    for at in range(len(VERSION_1)):
        changed = bytearray(VERSION_1)
        changed[at] ^= 0x10
        for blob in (VERSION_1[:at], bytes(changed)):
            with pytest.raises(CodeError):
                load_code(blob)


def test_a_later_version_is_refused_by_name():
    with pytest.raises(CodeError, match="format version 2"):
        load_code(VERSION_1[:6] + b"\x02" + VERSION_1[7:])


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
    body = VERSION_1[:7] + msgspec.msgpack.encode(msgspec.msgpack.decode(VERSION_1[7:-4]) | change)
    with pytest.raises(CodeError, match=message):
        load_code(body + zlib.crc32(body).to_bytes(4, "big"))


def test_a_table_that_would_lose_its_code_after_is_not_stored():
    code = build_code("replica")
    with pytest.raises(CodeError, match="exact repairs only"):
        dump_code(replace(code, plans=(Plan((Step(0),), code_after=code),)))
