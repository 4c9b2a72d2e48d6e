"""A node's `Disk` in memory, which forgets at a power cut whatever was not synced."""

import errno
import itertools
import os
import time
from collections.abc import Callable, Sequence
from enum import Flag, auto
from random import Random

from services.clock import Clock
from services.http.client import Bytes
from simulator.world.inodes import Directory, File
from storagenode.filesystem.interface import Status, Usage


class Access(Flag):
    LOOK = auto()
    """At names and sizes."""
    READ = auto()
    WRITE = auto()
    SYNC = auto()


def os_error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


class MemoryDisk:
    def __init__(self, capacity_bytes: int = 1 << 30, clock: Clock = time) -> None:
        self._clock = clock
        self.capacity_bytes = capacity_bytes
        self.foreign_bytes = 0
        """Taken by something other than its files."""
        self.hindrances: list[Callable[[Access], None]] = []
        """Called before every access. They may raise."""
        self.on_unlink: Callable[[str, bytes], None] | None = None
        """Called with the path and content of a durable file just removed or renamed."""
        self.changes = 0
        """Grows with every change but those in place, which each heartbeat makes."""
        self._numbers = itertools.count(1)  # for inodes and open files
        self.root = Directory(next(self._numbers))
        self._open: dict[int, File | Directory] = {}
        self._locked: dict[int, File | Directory] = {}
        self._by_path: dict[str, File | Directory] = {}
        self._counted_at, self._used_bytes = 0, 0

    @property
    def used_bytes(self) -> int:
        if self._counted_at != self.changes:
            self._counted_at = self.changes
            self._used_bytes = sum(file.st_size for _, file in self.root.files())
        return self._used_bytes

    def close_all(self) -> None:
        """As when the process ends."""
        self._open.clear()
        self._locked.clear()

    def cut_power(self, random: Random | None = None) -> None:
        """Go back to what was synced. With `random`, some of the rest is kept or torn."""
        self.root.cut_power(random)
        self.replace(self.root)

    def replace(self, root: Directory | None = None) -> None:
        """Put in another file system, by default an empty one."""
        self.close_all()
        self._by_path.clear()
        self.root = root or Directory(next(self._numbers))
        self.changes += 1

    def open(self, path: str, writable: bool = False) -> int:
        self._access(Access.LOOK)
        file = next(self._numbers)
        self._open[file] = self._find(path)
        return file

    def create(self, path: str) -> int:
        self._access(Access.WRITE)
        file = next(self._numbers)
        self._open[file] = self._add(path, File(next(self._numbers)))
        return file

    def close(self, file: int) -> None:
        self._open.pop(file, None)
        self._locked.pop(file, None)

    def lock(self, file: int) -> None:
        if self._find(file) in self._locked.values():
            raise os_error(errno.EWOULDBLOCK)
        self._locked[file] = self._find(file)

    def size(self, file: int) -> int:
        return self._file(file).st_size

    def read_at(self, file: int, into: memoryview, offset: int, wait: bool = True) -> int:
        self._access(Access.READ)
        data = self._file(file).content[offset : offset + len(into)]
        if not data and not wait:
            raise os_error(errno.EWOULDBLOCK)
        into[: len(data)] = data
        return len(data)

    def write_at(self, file: int, data: bytes, offset: int) -> None:
        self._access(Access.WRITE)
        inode = self._file(file)
        before = inode.content[:offset].ljust(offset, b"\0")
        if offset + len(data) > inode.st_size:
            self.changes += 1
        inode.content = before + data + inode.content[offset + len(data) :]

    def append(self, file: int, parts: Sequence[Bytes]) -> None:
        self._access(Access.WRITE)
        self._extend(self._file(file), b"".join(parts))

    def sync(self, file: int) -> None:
        self._access(Access.SYNC)
        inode = self._find(file)
        if isinstance(inode, Directory):
            inode.synced = dict(inode.entries)
            self.changes += 1
            return
        if len(inode.synced) != inode.st_size:
            self.changes += 1
        inode.synced = inode.content

    def sync_data(self, file: int) -> None:
        self.sync(file)

    def read_file(self, path: str) -> bytes:
        self._access(Access.READ)
        return self._file(path).content

    def write_file(self, path: str, content: bytes) -> None:
        self._access(Access.WRITE)
        entries, name = self._entry(path)
        if name not in entries:
            self._add(path, File(next(self._numbers)))
        self._file(path).content = b""
        self.changes += 1
        self._extend(self._file(path), content)

    def allocate(self, path: str, size_bytes: int) -> None:
        entries, name = self._entry(path)
        if name not in entries:
            self.write_file(path, b"")
        self._access(Access.WRITE)
        file = self._file(path)
        file.content = file.content[:size_bytes]
        self._extend(file, bytes(size_bytes - file.st_size))
        file.synced = file.content

    def stat(self, target: str | int) -> Status:
        self._access(Access.LOOK)
        return self._find(target)

    def touch(self, path: str) -> None:
        self._access(Access.WRITE)
        self._find(path).st_mtime_ns = int(self._clock.time() * 1e9)

    def rename(self, path: str, to: str) -> None:
        self._access(Access.WRITE)
        inode, (entries, name) = self._find(path), self._entry(to)
        entries[name] = inode
        self._unlink(path)

    def remove(self, path: str) -> None:
        self._access(Access.WRITE)
        self._unlink(path)

    def list_directory(self, path: str) -> list[str]:
        self._access(Access.LOOK)
        return list(self._directory(path).entries)

    def probe_directory(self, path: str) -> None:
        self._access(Access.LOOK)
        self._directory(path)

    def make_directory(self, path: str, exist_ok: bool = False) -> None:
        entries, name = self._entry(path)
        if not (exist_ok and (not name or isinstance(entries.get(name), Directory))):
            self._access(Access.WRITE)
            self._add(path, Directory(next(self._numbers)))

    def remove_directory(self, path: str) -> None:
        if self._directory(path).entries:
            raise os_error(errno.ENOTEMPTY)
        self.remove(path)

    def usage(self, path: str) -> Usage:
        free_bytes = self.capacity_bytes - self.foreign_bytes - self.used_bytes
        return Usage(max(0, free_bytes), self.capacity_bytes)

    def mount_point(self, path: str) -> str:
        return "/"

    def _access(self, access: Access) -> None:
        for hindrance in self.hindrances:
            hindrance(access)

    def _extend(self, file: File, data: bytes) -> None:
        room = self.usage("/").free_bytes
        file.content += data[:room]
        self.changes += 1
        if len(data) > room:
            raise os_error(errno.ENOSPC)

    def _unlink(self, path: str) -> None:
        inode, (entries, name) = self._find(path), self._entry(path)
        del entries[name]
        self.changes += 1
        self._by_path.clear()
        if self.on_unlink and isinstance(inode, File) and inode is self._synced_at(path):
            self.on_unlink(path, inode.synced)

    def _synced_at(self, path: str) -> File | Directory | None:
        parent, _, name = path.rpartition("/")
        return self._directory(parent).synced.get(name)

    def _find(self, target: str | int) -> File | Directory:
        if isinstance(target, int):
            if target not in self._open:
                raise os_error(errno.EBADF)
            return self._open[target]
        if target not in self._by_path:
            self._by_path[target] = self._walk(target)
        return self._by_path[target]

    def _walk(self, path: str) -> File | Directory:
        inode: File | Directory = self.root
        for name in filter(None, path.split("/")):
            if isinstance(inode, File):
                raise os_error(errno.ENOTDIR)
            if name not in inode.entries:
                raise os_error(errno.ENOENT)
            inode = inode.entries[name]
        return inode

    def _file(self, target: str | int) -> File:
        if isinstance(inode := self._find(target), Directory):
            raise os_error(errno.EISDIR)
        return inode

    def _directory(self, path: str) -> Directory:
        if isinstance(inode := self._find(path), File):
            raise os_error(errno.ENOTDIR)
        return inode

    def _entry(self, path: str) -> tuple[dict[str, File | Directory], str]:
        parent, _, name = path.rpartition("/")
        return self._directory(parent).entries, name

    def _add(self, path: str, inode: File | Directory) -> File | Directory:
        entries, name = self._entry(path)
        if not name or name in entries:
            raise os_error(errno.EEXIST)
        entries[name] = inode
        self.changes += 1
        return inode
