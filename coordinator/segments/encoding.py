"""From a segment's bytes to its chunks, and the memory that this takes."""

from collections.abc import Sequence
from typing import NamedTuple

from coordinator.catalog.rows import SegmentRow
from coordinator.segments.codes import Pinned
from rackcodes.code import Code
from rackcodes.codec.coding import encode_symbols, scratch_bytes, symbol_size
from rackcodes.gf.fingerprint import fingerprint
from services.buffers import allocate
from services.http.client import Bytes
from services.protocol import chunk

INLINE_BYTES = 128 * 1024
"""Less than this is coded on the event loop: handing it to a thread would take longer."""
FREE_CHUNK_BYTES = 3600
"""A chunk this small takes one disk block however little is in it. Filling it puts a small
object on fewer nodes, so that fewer are asked for it."""


def symbol_bytes_for(code: Code, length: int) -> int:
    return max(symbol_size(code, length), min(length, FREE_CHUNK_BYTES // code.alpha))


def segment_buffer(code: Code, capacity: int) -> memoryview:
    """Room for a segment of up to `capacity` bytes and its padding."""
    return allocate(code.data_symbols * symbol_bytes_for(code, capacity))


def segment_of(code: Code, parts: Sequence[Bytes]) -> tuple[memoryview, int]:
    """A `segment_buffer` with these in it, end to end, and their length."""
    buffer, length = segment_buffer(code, sum(map(len, parts))), 0
    for part in parts:
        buffer[length : length + len(part)] = part
        length += len(part)
    return buffer, length


def memory_needed(code: Code, capacity: int) -> int:
    size = symbol_bytes_for(code, capacity)
    return (code.data_symbols + code.key_symbols) * size + scratch_bytes(code, size)


class Encoded(NamedTuple):
    row: SegmentRow
    bodies: list[list[Bytes]]
    checksums: list[bytes]


def encode_segment(
    store: bytes, pinned: Pinned, segment: int, buffer: memoryview, length: int, note: bytes
) -> Encoded:
    code = pinned.code
    size = symbol_bytes_for(code, length)
    data = buffer[: code.data_symbols * size]
    data[length:] = bytes(len(data) - length)
    bodies: list[list[Bytes]] = []
    checksums = []
    for slot, symbols in enumerate(encode_symbols(code, data, size)):
        header = chunk.ChunkHeader(
            store, segment, slot, pinned.digest, length, code.alpha, size, note
        )
        sums = chunk.piece_sums(symbols)
        bodies.append([chunk.pack_head(header, sums), *symbols])
        checksums.append(chunk.chunk_checksum(sums))
    prints = b"".join(map(fingerprint, chunk.split_symbols(data, size))) if code.functional else b""
    row = SegmentRow(segment, pinned.digest, pinned.digest, length, size, prints, note)
    return Encoded(row, bodies, checksums)
