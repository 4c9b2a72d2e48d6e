"""The mark file: how far the node has followed the catalog, and whether it stopped cleanly.

The file has two blocks, whose records are written in turn and in place. So an update needs no free
space and no journal entry, and one that is torn leaves the record before it. Every update counts
up a sequence number, so an earlier copy of the file never looks like the present one.
"""

import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from xxhash import xxh3_64_digest

from services.errors import SetupError
from services.faults.crash import crash_point
from storagenode.filesystem.interface import Disk

MARK_FILE = "mark"
VERSION = 2
_BLOCK_BYTES = 4096
_SUM_BYTES = 8
_V1 = struct.Struct("<Q")
_V2 = struct.Struct("<BQQ33p33p")
_V2_OFFSET = 512
"""Within a block. Version 1's record stays at its start, for a node that is rolled back."""
_V2_BYTES = _V2.size + _SUM_BYTES


class Mark(NamedTuple):
    """A point in a catalog's history."""

    number: int
    term: str = ""


class Offer(NamedTuple):
    """A catalog's present mark, and an earlier one that its history has passed through."""

    mark: Mark
    follows: Mark

    def shares_history(self, own: Mark) -> bool:
        return self.mark.term == own.term or self.follows == own

    def continues(self, own: Mark) -> bool:
        return self.mark.number > own.number and self.shares_history(own)


class _Record(NamedTuple):
    mark: Mark
    sequence: int = 0
    seal: str = ""
    """The boot id of the run that stopped cleanly, until the next run starts."""

    @property
    def age(self) -> tuple[int, int]:
        return self.mark.number, self.sequence

    def pack(self) -> bytes:
        number, term = self.mark
        return _summed(_V2.pack(VERSION, self.sequence, number, term.encode(), self.seal.encode()))


def _summed(fields: bytes) -> bytes:
    return fields + xxh3_64_digest(fields)


def _unpack_v1(block: bytes) -> _Record | None:
    if not block.startswith(_summed(block[: _V1.size])):
        return None
    return _Record(Mark(*_V1.unpack_from(block)))


def _unpack_v2(stored: bytes) -> _Record | None:
    if stored != _summed(stored[: _V2.size]) or stored[0] != VERSION:
        return None
    _, sequence, number, term, seal = _V2.unpack_from(stored)
    return _Record(Mark(number, term.decode()), sequence, seal.decode())


NEW_MARK = _summed(_V1.pack(0)).ljust(_BLOCK_BYTES, b"\0") * 2


class MarkFile:
    """All of it blocks, but for `value` and `seal`; threads may share it.

    It is opened for writing only during an update, so that the disk can be remounted read-only.
    Once someone else has written or replaced the file, updates do nothing.
    """

    def __init__(self, disk: Disk, path: str, file: int) -> None:
        """`file` is `path`, which the caller keeps open for reading until `close`."""
        self.path = path
        self._disk, self._file, self._status = disk, file, disk.stat(file)
        self._updating = threading.Lock()  # held until an update is durable
        self._writing = threading.Lock()  # never held over a sync
        self._syncing = self._closed = False
        # A killed run may have left the later record unsynced, and the other is overwritten next.
        with suppress(OSError):
            disk.sync_data(file)
        blocks = self._read_blocks(file)
        self._stored = {index: _v2_part(block) for index, block in enumerate(blocks)}
        """What each block is known to hold. After a failed write, that block is left out."""
        self._record, self._spare = self._latest(blocks)
        self._sequence = self._record.sequence
        self.logged = Mark(0)
        """The mark of the log's latest record, which counts as this file's if it is later."""

    @property
    def value(self) -> Mark:
        stored, logged = self._record.mark, self.logged
        return logged if logged.number > stored.number else stored

    @property
    def seal(self) -> str:
        return self._record.seal

    def close(self) -> None:
        self._closed = True

    def unchanged(self) -> bool:
        """Whether the file holds what this node last wrote."""
        with self._writing:
            return self._is_as_left(self._file)

    def resumes(self, earlier: "MarkFile") -> bool:
        """Whether the file is just as `earlier` left it."""
        return earlier._stored.items() <= self._stored.items()

    def consider(self, offer: Offer) -> None:
        """Adopt the offered mark, durably, if it continues the node's own."""
        with self._updating:
            if offer.continues(self.value):
                self._update(offer.mark, seal="")
                crash_point("node.mark.durable")

    def advance_by(self, offer: Offer, append: Callable[[], None]) -> bool:
        """As `consider`, where it is a record of the log that makes the mark durable.

        An earlier mark of the same history is no advance, but its record is taken too.
        """
        with self._updating:
            if not offer.shares_history(self.value):
                return False
            append()
            if offer.mark.number > self.value.number:
                self.logged = offer.mark
            return True

    def rewrite(self, seal: str = "") -> None:
        """Store the same mark anew, durably, with this seal or none."""
        with self._updating:
            self._update(self.value, seal)

    def note_change(self) -> None:
        """Tell the file apart from any copy made so far. This need not last, and is not synced."""
        with self._writing, suppress(OSError):
            if not self._syncing:
                file = self._disk.open(self.path, writable=True)
                try:
                    self._write_spare(file, self.value, seal="")
                finally:
                    self._disk.close(file)

    def _update(self, mark: Mark, seal: str) -> None:
        file = self._disk.open(self.path, writable=True)
        try:
            with self._writing:
                self._syncing = True
                record = self._write_spare(file, mark, seal)
            if record is None:
                return
            if mark != self.value:
                crash_point("node.mark.written")
            self._disk.sync_data(file)
            self._record, self._spare = record, 1 - self._spare
        finally:
            self._syncing = False
            self._disk.close(file)

    def _write_spare(self, file: int, mark: Mark, seal: str) -> _Record | None:
        now = self._disk.stat(file)
        same_file = (now.st_dev, now.st_ino) == (self._status.st_dev, self._status.st_ino)
        if self._closed or not same_file or not self._is_as_left(file):
            return None
        self._sequence += 1
        record = _Record(mark, self._sequence, seal)
        packed = record.pack()
        self._stored.pop(self._spare, None)
        self._disk.write_at(file, packed, self._spare * _BLOCK_BYTES + _V2_OFFSET)
        self._stored[self._spare] = packed
        return record

    def _is_as_left(self, file: int) -> bool:
        content = bytearray(_BLOCK_BYTES + _V2_OFFSET + _V2_BYTES)
        self._disk.read_at(file, memoryview(content), 0)
        for index, known in self._stored.items():
            if not content.startswith(known, index * _BLOCK_BYTES + _V2_OFFSET):
                return False
        return True

    def _read_blocks(self, file: int) -> list[bytes]:
        content = bytearray(2 * _BLOCK_BYTES)
        self._disk.read_at(file, memoryview(content), 0)
        return [bytes(content[:_BLOCK_BYTES]), bytes(content[_BLOCK_BYTES:])]

    def _latest(self, blocks: list[bytes]) -> tuple[_Record, int]:
        """The record that counts, and the block that it is not in."""
        sound = [
            (record, 1 - index)
            for index, block in enumerate(blocks)
            for record in (_unpack_v1(block), _unpack_v2(_v2_part(block)))
            if record
        ]
        # Version 1's records are no longer kept up, so they must not stand in for two lost ones.
        both_lost = all(any(part) and not _unpack_v2(part) for part in map(_v2_part, blocks))
        if both_lost or not sound:
            raise SetupError(f"{self.path} is damaged; remove it to start the node with its chunks")
        return max(sound, key=lambda found: found[0].age)


def _v2_part(block: bytes) -> bytes:
    return block[_V2_OFFSET : _V2_OFFSET + _V2_BYTES]
