"""The chunk format, version 1: the same bytes on the wire and on disk. See docs/formats.md.

fixed header | note | piece checksums | checksum of all the above | α symbols
"""

import re
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from msgspec import Struct
from xxhash import xxh3_64_digest

from services.errors import BadRequest, Corrupt

MAGIC = b"RKCH"
VERSION = 1
PIECE_BYTES = 64 * 1024
"""Each symbol is checksummed in pieces of this size; its last piece may be shorter."""
SUM_BYTES = 8
MAX_NOTE_BYTES = 64 * 1024
MAX_CHUNK_BYTES = 256 * 1024 * 1024

Symbols = Sequence[memoryview]

_FIXED = struct.Struct("<4sH16sQH16sQHII")
FIXED_BYTES = _FIXED.size
_NAME = re.compile(r"([0-7][0-9a-f]{15})-(0|[1-9][0-9]{0,2})-([0-7][0-9a-f]{15})")


class ChunkName(NamedTuple):
    """One copy of one slot of one segment.

    Each write, repair or move takes a stamp that is never used again. So deleting by name
    cannot hit a later copy of the same slot, however late the request arrives.
    """

    segment: int
    slot: int
    stamp: int

    def __str__(self) -> str:
        return f"{self.segment:016x}-{self.slot}-{self.stamp:016x}"

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _NAME.fullmatch(text)
        if not match:
            raise BadRequest(f"{text[:80]!r} is not the name of a chunk")
        return cls(int(match[1], 16), int(match[2]), int(match[3], 16))


def holds_catalog(segment: int) -> bool:
    """Segments with odd ids hold the catalog's own snapshots and journal."""
    return bool(segment & 1)


class ChunkHeader(Struct, frozen=True):
    store: bytes
    segment: int
    slot: int
    code: bytes
    """The digest of the code that this copy was made with."""
    segment_bytes: int
    alpha: int
    symbol_bytes: int
    note: bytes = b""
    """Opaque to the node. Chunks of the catalog say here how to decode them without a catalog."""

    @property
    def pieces_per_symbol(self) -> int:
        return -(-self.symbol_bytes // PIECE_BYTES)

    @property
    def head_bytes(self) -> int:
        """Where the symbols start."""
        return _head_bytes(self.alpha, self.symbol_bytes, len(self.note))

    @property
    def data_bytes(self) -> int:
        return self.alpha * self.symbol_bytes


def piece_sums(symbols: Iterable[memoryview]) -> bytes:
    """The checksum of every piece, symbol by symbol."""
    return b"".join(
        [
            xxh3_64_digest(symbol[at : at + PIECE_BYTES])
            for symbol in symbols
            for at in range(0, len(symbol), PIECE_BYTES)
        ]
    )


def chunk_checksum(sums: bytes) -> bytes:
    """What the catalog records of a chunk. It depends on the symbols alone."""
    return xxh3_64_digest(sums)


def pack_head(header: ChunkHeader, sums: bytes) -> bytes:
    """Everything that precedes the symbols."""
    fixed = _FIXED.pack(
        MAGIC,
        VERSION,
        header.store,
        header.segment,
        header.slot,
        header.code,
        header.segment_bytes,
        header.alpha,
        header.symbol_bytes,
        len(header.note),
    )
    head = fixed + header.note + sums
    return head + xxh3_64_digest(head)


def head_length(start: bytes | memoryview) -> int:
    """How long the head is, from its first `FIXED_BYTES`."""
    if len(start) < FIXED_BYTES:
        raise Corrupt("the chunk is shorter than a header")
    magic, version, _, _, _, _, _, alpha, symbol_bytes, note_bytes = _FIXED.unpack_from(start)
    if magic != MAGIC:
        raise Corrupt("the file is not a chunk")
    if version != VERSION:
        raise Corrupt(f"the chunk has format {version}; this release reads format {VERSION}")
    if not 0 < alpha * symbol_bytes <= MAX_CHUNK_BYTES or note_bytes > MAX_NOTE_BYTES:
        raise Corrupt("the chunk's header gives impossible lengths")
    return _head_bytes(alpha, symbol_bytes, note_bytes)


def unpack_head(start: bytes | memoryview) -> tuple[ChunkHeader, bytes]:
    """The header and the piece checksums, verified, from at least the head of a chunk."""
    end = head_length(start) - SUM_BYTES
    if xxh3_64_digest(start[:end]) != start[end : end + SUM_BYTES]:
        raise Corrupt("the chunk's header fails its checksum")
    _, _, store, segment, slot, code, length, alpha, size, note_bytes = _FIXED.unpack_from(start)
    note = bytes(start[FIXED_BYTES : FIXED_BYTES + note_bytes])
    header = ChunkHeader(store, segment, slot, code, length, alpha, size, note)
    return header, bytes(start[FIXED_BYTES + note_bytes : end])


def split_symbols(data: memoryview, symbol_bytes: int) -> Symbols:
    return [data[at : at + symbol_bytes] for at in range(0, len(data), symbol_bytes)]


def _head_bytes(alpha: int, symbol_bytes: int, note_bytes: int) -> int:
    pieces = alpha * -(-symbol_bytes // PIECE_BYTES)
    return FIXED_BYTES + note_bytes + SUM_BYTES * (pieces + 1)
