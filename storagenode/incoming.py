"""Verifying a chunk that has arrived in parts of any size, without joining them."""

from collections.abc import Sequence

from xxhash import xxh3_64_digest

from services.chunk import FIXED_BYTES, PIECE_BYTES, ChunkName, head_length, unpack_head
from services.errors import Corrupt
from services.http import Bytes
from storagenode.chunkfile import verify_identity


class _Cursor:
    def __init__(self, parts: Sequence[Bytes]) -> None:
        self._parts = [memoryview(part) for part in reversed(parts)]

    def take(self, count: int) -> Bytes:
        """The next bytes, or fewer at the end. They are copied only if they straddle parts."""
        taken = []
        while count and self._parts:
            part = self._parts.pop()
            if len(part) > count:
                self._parts.append(part[count:])
                part = part[:count]
            taken.append(part)
            count -= len(part)
        return taken[0] if len(taken) == 1 else b"".join(taken)


def verify_incoming(parts: Sequence[Bytes], store: bytes, name: ChunkName) -> None:
    """Raises Corrupt unless the parts are, joined, a whole chunk of this store and name."""
    cursor = _Cursor(parts)
    fixed = cursor.take(FIXED_BYTES)
    rest = cursor.take(head_length(fixed) - FIXED_BYTES)
    header, sums = unpack_head(b"".join((fixed, rest)))
    verify_identity(header, store, name, sum(map(len, parts)))
    size = header.symbol_bytes
    pieces = [min(PIECE_BYTES, size - at) for at in range(0, size, PIECE_BYTES)] * header.alpha
    if b"".join([xxh3_64_digest(cursor.take(count)) for count in pieces]) != sums:
        raise Corrupt("the chunk's symbols fail their checksums")
