"""Verifying a chunk that has arrived in parts of any size, without joining them."""

from collections.abc import Sequence

from xxhash import xxh3_64, xxh3_64_digest

from services.errors import Corrupt
from services.http.client import Bytes
from services.protocol.chunk import FIXED_BYTES, PIECE_BYTES, ChunkName, head_length, unpack_head
from storagenode.disk.chunkfile import verify_identity


class _Cursor:
    def __init__(self, parts: Sequence[Bytes]) -> None:
        self._parts = [memoryview(part) for part in reversed(parts)]

    def take(self, count: int) -> list[memoryview]:
        """The next bytes, or fewer at the end."""
        taken = []
        while count and self._parts:
            part = self._parts.pop()
            if len(part) > count:
                self._parts.append(part[count:])
                part = part[:count]
            taken.append(part)
            count -= len(part)
        return taken

    def checksum(self, count: int) -> bytes:
        if self._parts and len(part := self._parts[-1]) > count:
            self._parts[-1] = part[count:]
            return xxh3_64_digest(part[:count])
        hasher = xxh3_64()
        for part in self.take(count):
            hasher.update(part)
        return hasher.digest()


def verify_incoming(parts: Sequence[Bytes], store: bytes, name: ChunkName) -> None:
    """Raises Corrupt unless the parts are, joined, a whole chunk of this store and name."""
    cursor = _Cursor(parts)
    fixed = b"".join(cursor.take(FIXED_BYTES))
    rest = cursor.take(head_length(fixed) - FIXED_BYTES)
    header, sums = unpack_head(b"".join((fixed, *rest)))
    verify_identity(header, store, name, sum(map(len, parts)))
    size = header.symbol_bytes
    pieces = [min(PIECE_BYTES, size - at) for at in range(0, size, PIECE_BYTES)] * header.alpha
    if b"".join(map(cursor.checksum, pieces)) != sums:
        raise Corrupt("the chunk's symbols fail their checksums")
