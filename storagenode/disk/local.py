"""The `Disk` of a real node: the machine's own file system."""

import errno
import fcntl
import os
from collections.abc import Sequence
from pathlib import Path

from services.http.client import Bytes
from storagenode.disk.interface import Disk, Status, Usage

_MAX_WRITE_PARTS = 1024
_NOWAIT: int = getattr(os, "RWF_NOWAIT", 0)


class LocalDisk(Disk):
    def open(self, path: str, writable: bool = False) -> int:
        return os.open(path, os.O_RDWR if writable else os.O_RDONLY)

    def create(self, path: str) -> int:
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)

    def close(self, file: int) -> None:
        os.close(file)

    def lock(self, file: int) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def size(self, file: int) -> int:
        return os.lseek(file, 0, os.SEEK_END)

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
        os.pwrite(file, data, offset)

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
        os.fsync(file)

    def sync_data(self, file: int) -> None:
        getattr(os, "fdatasync", os.fsync)(file)

    def read_file(self, path: str) -> bytes:
        return Path(path).read_bytes()

    def write_file(self, path: str, content: bytes) -> None:
        Path(path).write_bytes(content)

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

    def make_directory(self, path: str, exist_ok: bool = False) -> None:
        Path(path).mkdir(exist_ok=exist_ok)

    def remove_directory(self, path: str) -> None:
        os.rmdir(path)

    def usage(self, path: str) -> Usage:
        status = os.statvfs(path)
        return Usage(status.f_bavail * status.f_frsize, status.f_blocks * status.f_frsize)
