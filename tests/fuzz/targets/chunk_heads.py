"""The heads of chunks, and their names. The input is tried as it is, and with its checksum mended.

Only `Corrupt` is raised. A head that is accepted packs to the same bytes, and is refused with a
bit flipped or a byte cut off.
"""

from contextlib import suppress

from xxhash import xxh3_64_digest

from services.errors import BadRequest, Corrupt
from services.protocol import chunk
from services.protocol.chunk import SUM_BYTES, ChunkHeader, ChunkName

WATCHED = ("services.protocol.chunk",)
WORDS = [chunk.MAGIC, b"\xff\xff\xff\xff", b"\0\0\0\0", b"0000000000000002-1-0000000000000003"]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 1024, 2, 1 << 20


def seeds():
    heads = []
    for alpha, symbol_bytes, note in [(1, 64, b""), (3, 70_000, b"note")]:
        header = ChunkHeader(b"s" * 16, 2, 1, b"c" * 16, 1000, alpha, symbol_bytes, note)
        heads.append(chunk.pack_head(header, bytes(SUM_BYTES * alpha * header.pieces_per_symbol)))
    return heads


def check(data):
    with suppress(BadRequest):
        text = data.decode("latin-1")
        assert str(ChunkName.parse(text)) == text
    accepted(data)
    try:
        end = chunk.head_length(data) - SUM_BYTES
    except Corrupt:
        return False
    return accepted(data[:end] + xxh3_64_digest(data[:end]))


def accepted(data):
    if not (read := unpacked(data)):
        return False
    header, sums = read
    head = data[: header.head_bytes]
    assert chunk.pack_head(header, sums) == head
    assert len(sums) == SUM_BYTES * header.alpha * header.pieces_per_symbol
    assert 0 < header.data_bytes <= chunk.MAX_CHUNK_BYTES
    flipped = bytearray(head)
    flipped[sum(head) % len(head)] ^= 1 << head[-1] % 8
    assert unpacked(bytes(flipped)) is None
    assert unpacked(head[:-1]) is None
    return True


def unpacked(data):
    try:
        return chunk.unpack_head(data)
    except Corrupt:
        return None
