import random

import numpy as np
import pytest

from rackcodes.codec.coding import (
    decode,
    encode,
    encode_symbols,
    run_plan,
    scratch_bytes,
    symbol_size,
)
from rackcodes.codec.keystream import fill_with_keys
from rackcodes.codec.schedule import schedule
from rackcodes.errors import CodeError, Unrecoverable
from rackcodes.gf.linalg import matmul
from rackcodes.registry import build_code, preset_names


def noise(length):
    return random.Random(length).randbytes(length)


@pytest.mark.parametrize("preset", preset_names())
def test_chunks_are_the_generator_times_the_data(preset, monkeypatch):
    monkeypatch.setattr("secrets.token_bytes", noise)
    code, size = build_code(preset), 131
    data = noise(code.data_symbols * size)
    fill_with_keys(memoryview(keys := bytearray(code.key_symbols * size)))
    columns = np.frombuffer(data + keys, np.uint8).reshape(-1, size)
    assert b"".join(encode(code, data)) == matmul(code.generator, columns).tobytes()


@pytest.mark.parametrize("spec", ["rs", "clustered", "clustered-secure", "replica", "fr-fano"])
@pytest.mark.parametrize("length", [0, 1, 32, 33, 34, 4097, 200_003])
def test_round_trip_without_the_first_rack(spec, length):
    code, data = build_code(spec), noise(length)
    chunks = dict(enumerate(encode(code, data)))
    for slot in code.racks[0]:
        del chunks[slot]
    assert decode(code, chunks, length) == data


@pytest.mark.parametrize(
    ("length", "size"),
    [(0, 1), (12, 1), (13, 2), (12 * 4095, 4095), (12 * 4096, 4096), (12 * 4096 + 1, 4160)],
)
def test_symbol_size(length, size):
    assert symbol_size(build_code("rs"), length) == size


def test_data_is_not_copied_and_parities_go_to_scratch():
    code = build_code("rs")
    data, scratch = noise(1200), bytearray(b"\xff" * scratch_bytes(code, 100))
    slots = encode_symbols(code, memoryview(data), 100, memoryview(scratch))
    assert len(scratch) == 400
    assert [symbols[0].obj for symbols in slots] == [data] * 12 + [scratch] * 4
    assert [bytes(symbols[0]) for symbols in slots] == encode(code, data)


def test_repeated_symbols_are_computed_once():
    # Seven packets, three copies of each, and one of the seven is a parity.
    assert scratch_bytes(build_code("fr-fano"), 1) == 1


def test_local_parities_are_computed_from_their_neighbours():
    code = build_code("bfr-lrc-mbr")
    products = sum(np.count_nonzero(stage) for stage in schedule(code).stages)
    assert products < np.count_nonzero(code.generator) / 2


def test_a_secure_code_draws_fresh_keys():
    code = build_code("clustered-secure")
    assert encode(code, bytes(1000)) != encode(code, bytes(1000))


@pytest.mark.parametrize("spec", ["rs", "clustered", "fr-fano"])
def test_a_plan_rebuilds_from_its_helpers_alone(spec):
    code = build_code(spec)
    chunks, plan = encode(code, noise(5000)), code.plans_for(1)[0]
    assert run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers}) == {1: chunks[1]}
    with pytest.raises(Unrecoverable, match="were not given"):
        run_plan(code, plan, {})


def test_bad_input_is_named():
    code = build_code("rs")
    chunks = dict(enumerate(encode(code, noise(120))))
    with pytest.raises(Unrecoverable):
        decode(code, {slot: chunks[slot] for slot in range(11)}, 120)
    with pytest.raises(CodeError, match="slot 3 has 9 bytes, not 10"):
        decode(code, {**chunks, 3: bytes(9)}, 120)
    with pytest.raises(CodeError, match="no slot -1"):
        decode(code, {**chunks, -1: bytes(10)}, 120)
    with pytest.raises(CodeError, match="negative"):
        decode(code, chunks, -1)
    with pytest.raises(CodeError, match="not 12 symbols of 10 bytes"):
        encode_symbols(code, memoryview(bytes(119)), 10)
    with pytest.raises(CodeError, match="40 are needed"):
        encode_symbols(code, memoryview(bytes(120)), 10, memoryview(bytearray(39)))
