"""Chunk files: where each lies, and every change to them. All of it blocks; threads may share it.

chunks/PREFIX/NAME   PREFIX is the segment's id without its last 12 bits, as 13 hex digits
catalog/NAME         chunks of the catalog's own segments
"""

import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from os.path import dirname
from pathlib import Path
from typing import NamedTuple

from services.errors import BadRequest
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.protocol.chunk import ChunkName, holds_catalog
from storagenode.filesystem.durable import sync_path
from storagenode.filesystem.interface import Disk
from storagenode.folder.quarantine import Quarantine

CHUNKS = "chunks"
CATALOG = "catalog"
_PREFIX_DIGITS = 13
_PREFIX = re.compile(f"[0-9a-f]{{{_PREFIX_DIGITS}}}")
_TRIAL_FILE = "trial"
_TRIAL_PART_BYTES = 1024 * 1024


class Deletion(NamedTuple):
    removed: int
    failures: list[OSError]
    """One for each chunk that is still there."""


class ChunkDirectories:
    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk = disk
        self._chunks, self._catalog = str(folder / CHUNKS), str(folder / CATALOG)
        self.roots = self._chunks, self._catalog
        # Keeps directories, their files and the count in step. No chunk is synced under it.
        self._lock = threading.RLock()
        self._used_bytes = 0
        self._changes = 0
        self._uncounted = dict.fromkeys([self._catalog, *self.data_directories()])
        # An earlier run may have died between making a directory and syncing it.
        sync_path(self._disk, self._chunks)
        sync_path(self._disk, str(folder))
        self._has_unsynced_directory = False

    @property
    def used_bytes(self) -> int:
        """Too low until `count_next_directory` has been through those found at start."""
        return max(0, self._used_bytes)

    @property
    def counted(self) -> bool:
        return not self._uncounted

    def path(self, name: ChunkName) -> str:
        text = str(name)
        if holds_catalog(name.segment):
            return f"{self._catalog}/{text}"
        return f"{self._chunks}/{text[:_PREFIX_DIGITS]}/{text}"

    def write(self, name: ChunkName, parts: Sequence[Bytes]) -> None:
        """Make a new file durable, or leave none. Raises FileExistsError if the name is taken."""
        self._write(self.path(name), parts)

    def try_write(self, name: ChunkName, size_bytes: int) -> None:
        """Do all that writing such a chunk takes, and leave nothing."""
        path = f"{dirname(self.path(name))}/{_TRIAL_FILE}"
        with suppress(FileNotFoundError):
            self._remove(path)
        whole, rest = divmod(size_bytes, _TRIAL_PART_BYTES)
        self._write(path, [bytes(_TRIAL_PART_BYTES)] * whole + [bytes(rest)])
        self._remove(path)
        self._drop_if_empty(dirname(path))

    def probe(self, directory: str) -> None:
        """Raises if it cannot be listed or written. It may have gone, as empty ones do."""
        with suppress(FileNotFoundError):
            self._disk.probe_directory(directory)

    def sync(self, name: ChunkName) -> None:
        """Make a file durable that an interrupted write may have left."""
        path = self.path(name)
        sync_path(self._disk, path)
        sync_path(self._disk, dirname(path))

    def delete(self, names: Iterable[ChunkName]) -> Deletion:
        """Raises only if what was removed cannot be made to stay so."""
        removed, failures = [], []
        for path in map(self.path, names):
            try:
                self._remove(path)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                failures.append(error)
            else:
                removed.append(path)
                crash_point("node.delete.unlinked")
        for directory in sorted(set(map(dirname, removed))):
            with suppress(FileNotFoundError):
                sync_path(self._disk, directory)
            self._drop_if_empty(directory)
        crash_point("node.delete.durable")
        return Deletion(len(removed), failures)

    def set_aside(self, name: ChunkName, quarantine: Quarantine) -> None:
        path = self.path(name)
        with self._lock:
            size = self._disk.stat(path).st_size
            quarantine.take(path)
            self._count(dirname(path), -size)
        self._drop_if_empty(dirname(path))

    def names(self, after: str, catalog: bool) -> Iterator[ChunkName]:
        """The chunks whose names sort after `after`, in order. Other files are passed over."""
        first = f"{self._chunks}/{after[:_PREFIX_DIGITS]}"
        if catalog:
            directories = [self._catalog]
        else:
            directories = [each for each in self.data_directories() if each >= first]
        for directory in directories:
            for text in sorted(text for text in self.entries(directory) if text > after):
                with suppress(BadRequest):
                    name = ChunkName.parse(text)
                    if self.path(name) == f"{directory}/{text}":
                        yield name

    def data_directories(self) -> list[str]:
        prefixes = filter(_PREFIX.fullmatch, self.entries(self._chunks))
        return [f"{self._chunks}/{prefix}" for prefix in sorted(prefixes)]

    def entries(self, directory: str) -> list[str]:
        try:
            return self._disk.list_directory(directory)
        except FileNotFoundError:
            return []

    def count_next_directory(self) -> bool:
        """Add a directory found at start to `used_bytes`. False when none is left."""
        with self._lock:
            if not self._uncounted:
                return False
            directory, changes = next(iter(self._uncounted)), self._changes
        size = self._size_of(directory)
        with self._lock:
            # Writers wait only for a second look, when the inodes are already in memory.
            self._used_bytes += size if changes == self._changes else self._size_of(directory)
            del self._uncounted[directory]
        return True

    def _write(self, path: str, parts: Sequence[Bytes]) -> None:
        directory = path.rpartition("/")[0]
        file = self._create(directory, path, parts)
        try:
            crash_point("node.write.written")
            self._disk.sync(file)
            crash_point("node.write.synced")
            sync_path(self._disk, directory)
        except BaseException:
            with suppress(OSError):
                self._remove(path)
            self._drop_if_empty(directory)
            raise
        finally:
            self._disk.close(file)
        crash_point("node.write.durable")

    def _create(self, directory: str, path: str, parts: Sequence[Bytes]) -> int:
        with self._lock:
            self._sync_directories()
            try:
                file = self._disk.create(path)
            except FileNotFoundError:
                if directory == self._catalog:
                    raise
                self._add_directory(directory)
                file = self._disk.create(path)
            try:
                crash_point("node.write.created")
                self._disk.append(file, parts)
            except BaseException:
                self._disk.close(file)
                with suppress(OSError):
                    self._disk.remove(path)
                self._drop_if_empty(directory)
                raise
            self._count(directory, sum(map(len, parts)))
        return file

    def _add_directory(self, directory: str) -> None:
        """Under the lock, so that any directory that another writer finds is already durable."""
        self._disk.make_directory(directory)
        self._has_unsynced_directory = True
        try:
            crash_point("node.write.shelved")
            self._sync_directories()
        except OSError:
            self._disk.remove_directory(directory)
            raise

    def _sync_directories(self) -> None:
        """One whose sync failed may also have failed to go."""
        if self._has_unsynced_directory:
            sync_path(self._disk, self._chunks)
            self._has_unsynced_directory = False

    def _remove(self, path: str) -> None:
        with self._lock:
            size = 0
            with suppress(OSError):  # A file that cannot be looked at may yet be removed.
                size = self._disk.stat(path).st_size
            try:
                self._disk.remove(path)
            except IsADirectoryError:
                self._disk.remove_directory(path)
                return
            self._count(dirname(path), -size)

    def _drop_if_empty(self, directory: str) -> None:
        if directory != self._catalog:
            with self._lock, suppress(OSError):
                self._disk.remove_directory(directory)

    def _count(self, directory: str, size_bytes: int) -> None:
        if directory in self._uncounted:
            self._changes += 1
        else:
            self._used_bytes += size_bytes

    def _size_of(self, directory: str) -> int:
        total = 0
        with suppress(OSError):
            for name in self._disk.list_directory(directory):
                with suppress(OSError):
                    total += self._disk.stat(f"{directory}/{name}").st_size
        return total
