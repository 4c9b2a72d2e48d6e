"""The `Disk` of a real node: the machine's own file system."""

import errno
import fcntl
import os
import stat
from collections.abc import Callable, Sequence
from pathlib import Path

from services.http.client import Bytes
from storagenode.filesystem.interface import Disk, Status, Usage

_MAX_WRITE_PARTS = 1024
_NOWAIT: int = getattr(os, "RWF_NOWAIT", 0)
_UNSUPPORTED = {errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL}
_FILL_BYTES = 1024 * 1024


class LocalDisk(Disk):
    def open(self, path: str, writable: bool = False) -> int:
        # Without O_NONBLOCK, a pipe in a chunk's place would hold its reader for ever.
        return os.open(path, (os.O_RDWR if writable else os.O_RDONLY) | os.O_NONBLOCK)

    def create(self, path: str) -> int:
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

    def close(self, file: int) -> None:
        os.close(file)

    def lock(self, file: int) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def size(self, file: int) -> int:
        status = os.fstat(file)
        if not stat.S_ISREG(status.st_mode):
            raise _error(errno.EISDIR if stat.S_ISDIR(status.st_mode) else errno.ESPIPE)
        return status.st_size

    def read_at(self, file: int, into: memoryview, offset: int, wait: bool = True) -> int:
        if wait:
            return os.preadv(file, [into], offset)
        try:
            if _NOWAIT and (count := os.preadv(file, [into], offset, _NOWAIT)):
                return count
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL):
                raise
        raise BlockingIOError

    def write_at(self, file: int, data: bytes, offset: int) -> None:
        if os.pwrite(file, data, offset) != len(data):
            raise _error(errno.EIO)

    def append(self, file: int, parts: Sequence[Bytes]) -> None:
        for at in range(0, len(parts), _MAX_WRITE_PARTS):
            batch = parts[at : at + _MAX_WRITE_PARTS]
            written = os.writev(file, batch)
            for part in batch:
                done = min(written, len(part))
                written -= done
                while done < len(part):
                    done += os.write(file, memoryview(part)[done:])

    def sync(self, file: int) -> None:
        _sync_fully(file, os.fsync)

    def sync_data(self, file: int) -> None:
        _sync_fully(file, getattr(os, "fdatasync", os.fsync))

    def read_file(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def write_file(self, path: str, content: bytes) -> None:
        Path(path).write_bytes(content)

    def allocate(self, path: str, size_bytes: int) -> None:
        file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NONBLOCK, 0o600)
        try:
            if self.size(file) > size_bytes:
                os.ftruncate(file, size_bytes)
            # Noise, since a file system that compresses finds no blocks for zeros or fallocate.
            while (missing := size_bytes - self.size(file)) > 0:
                os.write(file, os.urandom(min(missing, _FILL_BYTES)))
            self.sync(file)
        finally:
            os.close(file)

    def stat(self, target: str | int) -> Status:
        return os.stat(target)

    def touch(self, path: str) -> None:
        os.utime(path)

    def rename(self, path: str, to: str) -> None:
        os.replace(path, to)

    def remove(self, path: str) -> None:
        os.unlink(path)

    def list_directory(self, path: str) -> list[str]:
        return os.listdir(path)

    def probe_directory(self, path: str) -> None:
        directory = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            with os.scandir(directory) as entries:
                next(entries, None)
            allowed = os.access(".", os.W_OK | os.X_OK, dir_fd=directory, effective_ids=True)
            # A directory that has just been removed allows nothing.
            if not allowed and os.fstat(directory).st_nlink:
                read_only = os.fstatvfs(directory).f_flag & os.ST_RDONLY
                raise _error(errno.EROFS if read_only else errno.EACCES)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        finally:
            os.close(directory)

    def make_directory(self, path: str, exist_ok: bool = False) -> None:
        Path(path).mkdir(exist_ok=exist_ok)

    def remove_directory(self, path: str) -> None:
        os.rmdir(path)

    def usage(self, path: str) -> Usage:
        status = os.statvfs(path)
        return Usage(status.f_bavail * status.f_frsize, status.f_blocks * status.f_frsize)

    def mount_point(self, path: str) -> str:
        path = os.path.realpath(path)
        while not os.path.ismount(path):
            path = os.path.dirname(path)
        return path


def _sync_fully(file: int, plain_sync: Callable[[int], None]) -> None:
    """Where F_FULLFSYNC exists (macOS), a plain sync leaves the data in the drive's cache."""
    if command := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(file, command)
            return
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    plain_sync(file)


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))
