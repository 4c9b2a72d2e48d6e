"""A node's `Disk` in memory, which forgets at a power cut whatever was not synced."""

import errno
import itertools
import os
from copy import copy
from dataclasses import dataclass, field

from storagenode.disk.interface import Usage


def _error(number):
    return OSError(number, os.strerror(number))


@dataclass(eq=False)
class _Inode:
    st_ino: int
    content: bytearray | dict
    """A file's bytes, or a directory's inodes by name."""
    synced: bytearray | dict = field(init=False)
    st_dev: int = 0
    st_mtime_ns: int = 0

    def __post_init__(self):
        self.synced = copy(self.content)

    @property
    def st_size(self):
        return len(self.content)

    @property
    def entries(self):
        if not isinstance(self.content, dict):
            raise _error(errno.ENOTDIR)
        return self.content

    def walk(self):
        yield self
        if isinstance(self.content, dict):
            for child in self.content.values():
                yield from child.walk()


class MemoryDisk:
    def __init__(self, capacity_bytes=1 << 30):
        self._capacity_bytes = capacity_bytes
        self._numbers = itertools.count(1)  # for inodes, open files and modification times
        self._root = _Inode(next(self._numbers), {})
        self._open, self._locked = {}, {}

    def cut_power(self):
        """Go back to what was synced. Files that were open can only be closed."""
        self._open.clear()
        self._locked.clear()
        for inode in self._root.walk():
            inode.content = copy(inode.synced)

    def open(self, path, writable=False):
        file = next(self._numbers)
        self._open[file] = self._find(path)
        return file

    def create(self, path):
        self._add(path, bytearray())
        return self.open(path)

    def close(self, file):
        self._open.pop(file, None)
        self._locked.pop(file, None)

    def lock(self, file):
        if self._find(file) in self._locked.values():
            raise _error(errno.EWOULDBLOCK)
        self._locked[file] = self._find(file)

    def size(self, file):
        if isinstance(self._find(file).content, dict):
            raise _error(errno.EISDIR)
        return self._find(file).st_size

    def read_at(self, file, into, offset, wait=True):
        data = self._find(file).content[offset : offset + len(into)]
        if not data and not wait:
            raise _error(errno.EWOULDBLOCK)
        into[: len(data)] = data
        return len(data)

    def write_at(self, file, data, offset):
        self._find(file).content[offset : offset + len(data)] = data

    def append(self, file, parts):
        self._find(file).content += b"".join(parts)

    def sync(self, file):
        inode = self._find(file)
        inode.synced = copy(inode.content)

    sync_data = sync

    def read_file(self, path):
        return bytes(self._find(path).content)

    def write_file(self, path, content):
        entries, name = self._entry(path)
        if name not in entries:
            self._add(path, bytearray())
        entries[name].content = bytearray(content)

    def allocate(self, path, size_bytes):
        self.write_file(path, bytes(size_bytes))
        inode = self._find(path)
        inode.synced = copy(inode.content)

    def stat(self, target):
        return copy(self._find(target))

    def touch(self, path):
        self._find(path).st_mtime_ns = next(self._numbers)

    def rename(self, path, to):
        inode, (entries, name) = self._find(path), self._entry(to)
        self.remove(path)
        entries[name] = inode

    def remove(self, path):
        entries, name = self._entry(path)
        if entries.pop(name, None) is None:
            raise _error(errno.ENOENT)

    def list_directory(self, path):
        return list(self._find(path).entries)

    def probe_directory(self, path):
        self.list_directory(path)

    def make_directory(self, path, exist_ok=False):
        try:
            self._add(path, {})
        except FileExistsError:
            if not (exist_ok and isinstance(self._find(path).content, dict)):
                raise

    def remove_directory(self, path):
        if self._find(path).entries:
            raise _error(errno.ENOTEMPTY)
        self.remove(path)

    def usage(self, path):
        used = sum(inode.st_size for inode in self._root.walk())
        return Usage(self._capacity_bytes - used, self._capacity_bytes)

    def mount_point(self, path):
        return "/"

    def _find(self, target):
        if isinstance(target, int):
            if target not in self._open:
                raise _error(errno.EBADF)
            return self._open[target]
        inode = self._root
        for name in filter(None, target.split("/")):
            if name not in inode.entries:
                raise _error(errno.ENOENT)
            inode = inode.entries[name]
        return inode

    def _entry(self, path):
        parent, _, name = path.rpartition("/")
        return self._find(parent).entries, name

    def _add(self, path, content):
        entries, name = self._entry(path)
        if not name or name in entries:
            raise _error(errno.EEXIST)
        entries[name] = _Inode(next(self._numbers), content)
