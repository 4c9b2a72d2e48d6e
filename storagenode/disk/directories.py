"""Chunk files: where each lies, and every change to them. All of it blocks; threads may share it.

chunks/SHELF/NAME   SHELF is the segment's id without its last 12 bits, as 13 hex digits
catalog/NAME        chunks of the catalog's own segments
quarantine/NAME     the latest chunks found corrupt
"""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from services.errors import BadRequest
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.protocol.chunk import ChunkName, holds_catalog
from storagenode.disk.durable import sync, write_all

CHUNKS = "chunks"
CATALOG = "catalog"
QUARANTINE = "quarantine"
MAX_QUARANTINE_CHUNKS = 64
MAX_QUARANTINE_BYTES = 128 * 1024 * 1024
_SHELF_DIGITS = 13


class Shelves:
    def __init__(self, folder: Path) -> None:
        self._chunks, self._catalog = str(folder / CHUNKS), str(folder / CATALOG)
        self._quarantine = folder / QUARANTINE
        # Keeps shelves, the files on them and the count in step. No chunk is synced under it.
        self._lock = threading.RLock()
        self._used_bytes = 0
        self._changes = 0
        self._uncounted = {self._catalog, *self._data_shelves()}
        # An earlier run may have died between making a shelf and syncing it.
        sync(self._chunks)

    @property
    def used_bytes(self) -> int:
        """Too low until `count_next_shelf` has been through the shelves found at start."""
        return max(0, self._used_bytes)

    def path(self, name: ChunkName) -> str:
        text = str(name)
        if holds_catalog(name.segment):
            return f"{self._catalog}/{text}"
        return f"{self._chunks}/{text[:_SHELF_DIGITS]}/{text}"

    def write(self, name: ChunkName, parts: Sequence[Bytes]) -> None:
        """Make a new file durable, or leave none. Raises FileExistsError if the name is taken."""
        path = self.path(name)
        shelf = path.rpartition("/")[0]
        file = self._create(shelf, path, parts)
        try:
            crash_point("node.write.written")
            os.fsync(file)
            crash_point("node.write.synced")
            sync(shelf)
        except BaseException:
            with suppress(OSError):
                self._remove(path)
            self._drop_if_empty(shelf)
            raise
        finally:
            os.close(file)
        crash_point("node.write.durable")

    def sync(self, name: ChunkName) -> None:
        """Make a file durable that an interrupted write may have left."""
        path = self.path(name)
        sync(path)
        sync(os.path.dirname(path))

    def delete(self, names: Iterable[ChunkName]) -> int:
        """Returns how many of the chunks were there."""
        removed = []
        for path in map(self.path, names):
            with suppress(FileNotFoundError):
                self._remove(path)
                removed.append(path)
                crash_point("node.delete.unlinked")
        for shelf in set(map(os.path.dirname, removed)):
            with suppress(FileNotFoundError):
                sync(shelf)
            self._drop_if_empty(shelf)
        crash_point("node.delete.durable")
        return len(removed)

    def quarantine(self, name: ChunkName) -> None:
        """Move a chunk aside for an operator to look at. The oldest there make room."""
        path = self.path(name)
        shelf = os.path.dirname(path)
        with self._lock:
            self._quarantine.mkdir(exist_ok=True)
            size = os.stat(path).st_size
            os.utime(path)
            os.replace(path, self._quarantine / str(name))
            self._count(shelf, -size)
            held = [(file.stat(), file) for file in self._quarantine.iterdir()]
            held.sort(key=lambda entry: entry[0].st_mtime_ns, reverse=True)
            total = 0
            for newer, (status, file) in enumerate(held):
                total += status.st_size
                if newer and (newer >= MAX_QUARANTINE_CHUNKS or total > MAX_QUARANTINE_BYTES):
                    file.unlink()
        self._drop_if_empty(shelf)

    def names(self, after: str, catalog: bool) -> Iterator[ChunkName]:
        """The chunks whose names sort after `after`, in order. Other files are passed over."""
        first = f"{self._chunks}/{after[:_SHELF_DIGITS]}"
        shelves = [self._catalog] if catalog else [s for s in self._data_shelves() if s >= first]
        for shelf in shelves:
            for text in sorted(text for text in _entries(shelf) if text > after):
                with suppress(BadRequest):
                    name = ChunkName.parse(text)
                    if self.path(name) == f"{shelf}/{text}":
                        yield name

    def count_next_shelf(self) -> bool:
        """Add one of the shelves found at start to `used_bytes`. False when none is left."""
        with self._lock:
            if not self._uncounted:
                return False
            shelf, changes = next(iter(self._uncounted)), self._changes
        size = _size_of(shelf)
        with self._lock:
            # Writers wait only for a second look, when the inodes are already in memory.
            self._used_bytes += size if changes == self._changes else _size_of(shelf)
            self._uncounted.remove(shelf)
        return True

    def _create(self, shelf: str, path: str, parts: Sequence[Bytes]) -> int:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with self._lock:
            try:
                file = os.open(path, flags, 0o600)
            except FileNotFoundError:
                if shelf == self._catalog:
                    raise
                self._add_shelf(shelf)
                file = os.open(path, flags, 0o600)
            try:
                crash_point("node.write.created")
                write_all(file, parts)
            except BaseException:
                os.close(file)
                with suppress(OSError):
                    os.unlink(path)
                self._drop_if_empty(shelf)
                raise
            self._count(shelf, sum(map(len, parts)))
        return file

    def _add_shelf(self, shelf: str) -> None:
        """Under the lock, so that any shelf that another writer finds is already durable."""
        os.mkdir(shelf)
        try:
            crash_point("node.write.shelved")
            sync(self._chunks)
        except OSError:
            os.rmdir(shelf)
            raise

    def _remove(self, path: str) -> None:
        with self._lock:
            size = os.stat(path).st_size
            os.unlink(path)
            self._count(os.path.dirname(path), -size)

    def _drop_if_empty(self, shelf: str) -> None:
        if shelf != self._catalog:
            with self._lock, suppress(OSError):
                os.rmdir(shelf)

    def _count(self, shelf: str, size_bytes: int) -> None:
        if shelf in self._uncounted:
            self._changes += 1
        else:
            self._used_bytes += size_bytes

    def _data_shelves(self) -> list[str]:
        return [f"{self._chunks}/{shelf}" for shelf in sorted(_entries(self._chunks))]


def _entries(directory: str) -> list[str]:
    try:
        return os.listdir(directory)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _size_of(shelf: str) -> int:
    total = 0
    with suppress(OSError), os.scandir(shelf) as entries:
        for entry in entries:
            with suppress(OSError):
                total += entry.stat().st_size
    return total
