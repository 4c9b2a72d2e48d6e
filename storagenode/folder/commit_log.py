"""The log: the catalog's latest commits, kept until its backups have them. See docs/formats.md.

Records are written over blocks that the file already has, so an append is one write and one sync,
with no change of size or name. No two share a block, so a torn one spoils no other.
"""

import struct
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from os.path import dirname
from pathlib import Path
from random import Random
from typing import NamedTuple

from xxhash import xxh3_64_digest

from services.errors import DiskFull, SetupError
from services.faults.crash import crash_point
from services.protocol.wire import MAX_LOG_BYTES
from storagenode.filesystem.durable import replace_file, sync_path
from storagenode.filesystem.interface import Disk
from storagenode.folder.mark import Mark

LOG_FILE = "log"
VERSION = 1
BLOCK_BYTES = 4096
MIN_BYTES = 8 * BLOCK_BYTES
_MAGIC = b"RKLG"
_SUM_BYTES = 8
_FILE_HEAD = struct.Struct("<4sH8s")
_RECORD_HEAD = struct.Struct("<8sIQ33p")
"""It starts with the file's salt, which no user knows: a body cannot pass for a record."""


class _Span(NamedTuple):
    start: int
    end: int
    commit: int


class _Record(NamedTuple):
    span: _Span
    mark: Mark
    content: bytes


class CommitLog:
    """All of it blocks; threads may share it. A file that is absent or damaged is an empty log."""

    def __init__(self, disk: Disk, folder: Path, random: Random) -> None:
        self.path = str(folder / LOG_FILE)
        self._disk, self._random = disk, random
        self._lock = threading.Lock()
        self._head = b""
        """Of the file that the following describe."""
        self._named = False
        """Whether this run has seen the file's name made durable."""
        self._size_bytes = self._tail = self._shipped = 0
        self._written = False
        self._needed: deque[_Span] = deque()
        self._free = range(0)
        """From the tail on, no needed record is in here. That spares most appends a search."""

    def latest_mark(self) -> Mark:
        with self._lock:
            return max((record.mark for record in self._load()), default=Mark(0))

    def records_after(self, commit: int) -> list[bytes]:
        with self._lock:
            return [record.content for record in self._load() if record.mark.number > commit]

    def release(self, shipped: int) -> None:
        """Records up to this commit may be written over."""
        with self._lock:
            self._shipped = max(self._shipped, shipped)
            while self._needed and self._needed[0].commit <= self._shipped:
                self._needed.popleft()

    def append(
        self, mark: Mark, content: bytes, room: Callable[[], int] = lambda: MAX_LOG_BYTES
    ) -> None:
        """Durably. Raises DiskFull if the file would grow past its limit, or by over `room()`."""
        with self._lock:
            file = self._open()
            try:
                fields = _RECORD_HEAD.pack(
                    self._salt, len(content), mark.number, mark.term.encode()
                )
                record = _summed(fields + content)
                start = self._find_room(length := _whole_blocks(len(record)), room)
                self._disk.write_at(file, record, start)
                crash_point("node.log.written")
                self._disk.sync_data(file)
            finally:
                self._disk.close(file)
            self._tail, self._written = start + length, True
            self._needed.append(_Span(start, self._tail, mark.number))
        crash_point("node.log.durable")

    def try_append(self) -> None:
        """Raises as an append would, and leaves nothing that counts."""
        self.append(Mark(0), b"")

    def is_idle(self) -> bool:
        """Whether it is larger than need be, and was not written since this was last asked."""
        with self._lock:
            idle, self._written = not self._written, False
            return idle and not self._needed and self._size_bytes > MIN_BYTES

    def shrink(self) -> None:
        """Give back what a busy spell took, if nothing is needed."""
        with self._lock:
            if not self._needed and self._size_bytes > MIN_BYTES:
                self._size_bytes, self._tail = MIN_BYTES, BLOCK_BYTES
                self._free = range(0)
                self._disk.allocate(self.path, MIN_BYTES)

    @property
    def _salt(self) -> bytes:
        return bytes(_FILE_HEAD.unpack_from(self._head)[2])

    def _open(self) -> int:
        """For writing. Someone may have removed, replaced or cut the file since it was used."""
        try:
            file = self._disk.open(self.path, writable=True)
        except FileNotFoundError:
            pass
        else:
            try:
                if self._is_as_left(file):
                    return file
            except OSError:
                self._disk.close(file)
                raise
            self._disk.close(file)
        self._load()
        if not self._head:
            head = _summed(_FILE_HEAD.pack(_MAGIC, VERSION, self._random.randbytes(8)))
            replace_file(self._disk, self.path, head.ljust(MIN_BYTES, b"\0"))
            self._load()
        else:
            # The run that made it may have ended before it had synced the name.
            sync_path(self._disk, dirname(self.path))
        self._named = True
        return self._disk.open(self.path, writable=True)

    def _is_as_left(self, file: int) -> bool:
        head = bytearray(len(self._head))
        if not (self._named and head) or self._disk.size(file) < self._size_bytes:
            return False
        self._disk.read_at(file, memoryview(head), 0)
        return head == self._head

    def _find_room(self, length: int, room: Callable[[], int]) -> int:
        """After the last record, or else at the start, or else past all that are needed."""
        if self._tail in self._free and self._tail + length <= self._free.stop:
            return self._tail
        for start in (self._tail, BLOCK_BYTES):
            ahead = [span.start for span in self._needed if span.end > start]
            self._free = range(start, min([self._size_bytes, *ahead]))
            if length <= len(self._free):
                return start
        self._free = range(0)
        start = max((span.end for span in self._needed), default=BLOCK_BYTES)
        if start + length > self._size_bytes:
            self._grow(start + length, room())
        return start

    def _grow(self, end: int, room_bytes: int) -> None:
        limit = min(MAX_LOG_BYTES, self._size_bytes + room_bytes - room_bytes % BLOCK_BYTES)
        if end > limit:
            raise DiskFull("the log is full of commits that are in no backup yet")
        size_bytes = min(limit, _whole_blocks(end * 3 // 2))
        try:
            self._disk.allocate(self.path, size_bytes)
        except OSError:
            with suppress(OSError):  # It may have taken the disk's last blocks.
                self._disk.allocate(self.path, self._size_bytes)
            raise
        self._size_bytes = size_bytes

    def _load(self) -> list[_Record]:
        try:
            content = self._disk.read_file(self.path)
        except FileNotFoundError:
            content = b""
        head = content[: _FILE_HEAD.size + _SUM_BYTES]
        if not head.startswith(_MAGIC) or head != _summed(head[: _FILE_HEAD.size]):
            head = b""
        elif (version := _FILE_HEAD.unpack_from(head)[1]) != VERSION:
            raise SetupError(f"{self.path} has format {version}; this release reads {VERSION}")
        self._named = self._named and head == self._head
        self._head, self._size_bytes = head, len(content) - len(content) % BLOCK_BYTES
        records = list(_records_in(content, self._salt)) if head else []
        spans = sorted((record.span for record in records), key=lambda span: span.commit)
        self._needed = deque(span for span in spans if span.commit > self._shipped)
        self._tail = spans[-1].end if spans else BLOCK_BYTES
        self._free = range(0)
        return records


def _records_in(content: bytes, salt: bytes) -> Iterator[_Record]:
    for start in range(BLOCK_BYTES, len(content) - _RECORD_HEAD.size, BLOCK_BYTES):
        if content.startswith(salt, start):
            _, length, commit, term = _RECORD_HEAD.unpack_from(content, start)
            stop = start + _RECORD_HEAD.size + length
            if content[stop : stop + _SUM_BYTES] == xxh3_64_digest(memoryview(content)[start:stop]):
                span = _Span(start, _whole_blocks(stop + _SUM_BYTES), commit)
                yield _Record(span, Mark(commit, term.decode()), content[stop - length : stop])


def _summed(fields: bytes) -> bytes:
    return fields + xxh3_64_digest(fields)


def _whole_blocks(size_bytes: int) -> int:
    return -(-size_bytes // BLOCK_BYTES) * BLOCK_BYTES
