"""Reading one chunk file. Nothing comes out of it that has not passed its checksum."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from xxhash import xxh3_64_digest

from services.buffers import allocate
from services.errors import BadRequest, Corrupt
from services.protocol.chunk import (
    PIECE_BYTES,
    SUM_BYTES,
    ChunkHeader,
    ChunkName,
    chunk_checksum,
    head_length,
    unpack_head,
)
from storagenode.filesystem.interface import Disk

Span = tuple[int, int]
"""An offset, counted from the first symbol, and a length."""

_FIRST_READ_BYTES = 1024
"""Holds the whole head of most chunks."""
_SCAN_BYTES = 16 * PIECE_BYTES


class Unexpected(Corrupt):
    """The chunk has another checksum than its caller recorded, who may be the one that is wrong."""


class Read(NamedTuple):
    parts: list[memoryview]
    disk_read_bytes: int
    checksum: bytes | None = None
    """That of the parts, if they are exactly one piece, so that it is known already."""


def verify_identity(header: ChunkHeader, store: bytes, name: ChunkName, size_bytes: int) -> None:
    if header.store != store:
        raise Corrupt(f"the chunk belongs to store {header.store.hex()}")
    if header.segment != name.segment or header.slot != name.slot:
        raise Corrupt(f"the chunk is slot {header.slot} of segment {header.segment:016x}")
    if size_bytes != (expected := header.head_bytes + header.data_bytes):
        raise Corrupt(f"the chunk has {size_bytes} bytes, not {expected}")


class ChunkFile:
    """An open chunk whose head, length and identity have been verified.

    Without `wait` it raises BlockingIOError rather than wait for the disk.
    """

    def __init__(
        self,
        disk: Disk,
        path: str,
        store: bytes,
        name: ChunkName,
        checksum: bytes | None,
        wait: bool,
    ) -> None:
        self._disk, self._wait = disk, wait
        self._file = disk.open(path)
        try:
            size = disk.size(self._file)
            start = self._read(0, min(size, _FIRST_READ_BYTES))
            length = head_length(start)
            if length > size:
                raise Corrupt("the chunk ends inside its head")
            self.head = start[:length] if length <= len(start) else self._read(0, length)
            self.header, self._sums = unpack_head(self.head)
            verify_identity(self.header, store, name, size)
            if checksum is not None and chunk_checksum(self._sums) != checksum:
                raise Unexpected("the chunk's checksum is not the one that was recorded")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._disk.close(self._file)

    def read_spans(self, spans: Sequence[Span]) -> Read:
        """Each piece that the spans touch is read once, and no other."""
        if len(spans) == 1:
            return self._read_span(*spans[0])
        starts: list[int] = []
        stops: list[int] = []
        for offset, length in sorted(spans):
            start, stop = self._pieces_around(offset, length)
            if stops and start <= stops[-1]:
                stops[-1] = max(stops[-1], stop)
            else:
                starts.append(start)
                stops.append(stop)
        runs = list(map(self._read_pieces, starts, stops))
        parts = []
        for offset, length in spans:
            run = bisect_right(starts, offset) - 1
            at = offset - starts[run]
            parts.append(runs[run][at : at + length])
        return Read(parts, sum(map(len, runs)))

    def read_columns(self, symbols: Sequence[int], start: int, stop: int) -> Read:
        """A part per symbol: its bytes from `start` up to `stop`."""
        alpha, size = self.header.alpha, self.header.symbol_bytes
        if stop > size or max(symbols) >= alpha:
            raise BadRequest(f"the step reads outside the chunk's {alpha} symbols of {size} bytes")
        return self.read_spans([(symbol * size + start, stop - start) for symbol in symbols])

    def verify_all(self) -> int:
        """Returns the number of symbol bytes read."""
        done, total = 0, self.header.data_bytes
        while done < total:
            _, stop = self._pieces_around(done, min(_SCAN_BYTES, total - done))
            self._read_pieces(done, stop)
            done = stop
        return total

    def _read_span(self, offset: int, length: int) -> Read:
        start, stop = self._pieces_around(offset, length)
        part = self._read_pieces(start, stop)[offset - start : offset - start + length]
        if 0 < stop - start == length <= PIECE_BYTES:
            piece = self._piece_at(start)
            if piece == self._piece_at(stop - 1):
                return Read([part], length, self._sums[piece * SUM_BYTES : (piece + 1) * SUM_BYTES])
        return Read([part], stop - start)

    def _pieces_around(self, offset: int, length: int) -> tuple[int, int]:
        size, end = self.header.symbol_bytes, offset + length
        if end > self.header.data_bytes:
            raise BadRequest(f"a span ends at {end}, past the {self.header.data_bytes} bytes held")
        start = offset - offset % size % PIECE_BYTES
        if not length:
            return start, start
        column = end % size
        return start, end + min(-column % PIECE_BYTES, size - column)

    def _piece_at(self, offset: int) -> int:
        symbol, column = divmod(offset, self.header.symbol_bytes)
        return symbol * self.header.pieces_per_symbol + column // PIECE_BYTES

    def _read_pieces(self, start: int, stop: int) -> memoryview:
        data = self._read(len(self.head) + start, stop - start)
        size, piece, at = self.header.symbol_bytes, self._piece_at(start), 0
        while at < stop - start:
            end = at + min(PIECE_BYTES, size - (start + at) % size)
            if not self._sums.startswith(xxh3_64_digest(data[at:end]), piece * SUM_BYTES):
                raise Corrupt(f"piece {piece} of the chunk fails its checksum")
            piece, at = piece + 1, end
        return data

    def _read(self, offset: int, count: int) -> memoryview:
        data, done = allocate(count), 0
        while done < count:
            into = data[done:] if done else data
            got = self._disk.read_at(self._file, into, offset + done, self._wait)
            if not got:
                raise Corrupt("the chunk was cut short while it was read")
            done += got
        return data
