"""The chunk format: what was stored stays readable, and no damage passes."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.errors import BadRequest, Corrupt
from services.protocol.chunk import (
    PIECE_BYTES,
    ChunkHeader,
    ChunkName,
    head_length,
    pack_head,
    unpack_head,
)
from storagenode.disk.incoming import verify_incoming
from tests.storagenode.nodes import CODE, STORE, Chunk
from tests.support.paths import FIXTURES

STORED = bytes.fromhex((FIXTURES / "chunk-v1.hex").read_text())
SAMPLE = Chunk(0x1002, 7, alpha=2, symbol_bytes=6, note=b"note", content=b"first second")

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
ids = st.integers(0, 2**63 - 1)
digests = st.binary(min_size=16, max_size=16)


@st.composite
def heads(draw):
    header = ChunkHeader(
        store=draw(digests),
        segment=draw(ids),
        slot=draw(st.integers(0, 999)),
        code=draw(digests),
        segment_bytes=draw(ids),
        alpha=draw(st.integers(1, 4)),
        symbol_bytes=draw(st.integers(1, 3 * PIECE_BYTES)),
        note=draw(st.binary(max_size=20)),
    )
    size = 8 * header.alpha * header.pieces_per_symbol
    return header, draw(st.binary(min_size=size, max_size=size))


def test_the_stored_chunk_is_read_and_written_as_ever():
    header, _ = unpack_head(STORED)
    assert header == ChunkHeader(bytes.fromhex(STORE), 0x1002, 7, CODE, 1234, 2, 6, b"note")
    verify_incoming([STORED], header.store, SAMPLE.name)
    assert SAMPLE.head + SAMPLE.data == STORED


def test_every_flipped_bit_and_every_cut_is_caught():
    whole = int.from_bytes(STORED)
    flips = [(whole ^ 1 << bit).to_bytes(len(STORED)) for bit in range(8 * len(STORED))]
    for damaged in flips + [STORED[:end] for end in range(len(STORED))]:
        with pytest.raises(Corrupt):
            verify_incoming([damaged], bytes.fromhex(STORE), SAMPLE.name)


def test_a_later_format_is_named():
    with pytest.raises(Corrupt, match="format 2"):
        unpack_head(STORED[:4] + b"\2" + STORED[5:])


@seeded
@given(heads(), st.binary(max_size=8))
def test_heads_round_trip(head, symbols):
    packed = pack_head(*head)
    assert unpack_head(packed + symbols) == head
    assert head_length(packed) == head[0].head_bytes == len(packed)


@seeded
@given(heads(), st.integers(0, 10_000), st.binary(min_size=1, max_size=12), st.integers(0, 12))
def test_a_spliced_head_is_corrupt_or_unchanged(head, place, inserted, removed):
    packed = pack_head(*head)
    at = place % len(packed)
    spliced = packed[:at] + inserted + packed[at + removed :]
    if spliced.startswith(packed):
        assert unpack_head(spliced) == head
    else:
        with pytest.raises(Corrupt):
            unpack_head(spliced)


@seeded
@given(st.lists(st.integers(0, 200) | st.integers(0, 140_000), max_size=6), st.integers(0, 10**6))
def test_a_chunk_is_verified_however_it_arrives(cuts, place):
    chunk = Chunk(symbol_bytes=PIECE_BYTES + 9)
    whole = bytearray(chunk.head + chunk.data)
    parts = [memoryview(whole)[a:b] for a, b in pairwise([0, *sorted(cuts), len(whole)])]
    verify_incoming(parts, bytes.fromhex(STORE), chunk.name)
    whole[place % len(whole)] ^= 1
    with pytest.raises(Corrupt):
        verify_incoming(parts, bytes.fromhex(STORE), chunk.name)


@seeded
@given(st.builds(ChunkName, ids, st.integers(0, 999), ids), st.sampled_from("/.\n 0Aé\0"))
def test_a_name_has_one_spelling(name, stray):
    assert ChunkName.parse(str(name)) == name
    for text in (f"{name}{stray}", f"{stray}{name}", str(name).replace("-", "-0", 1)):
        with pytest.raises(BadRequest):
            ChunkName.parse(text)
