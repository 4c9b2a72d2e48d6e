"""All that a node asks of a file system."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from services.http.client import Bytes


class Status(Protocol):
    """`os.stat_result` is one."""

    @property
    def st_dev(self) -> int: ...
    @property
    def st_ino(self) -> int: ...
    @property
    def st_size(self) -> int: ...
    @property
    def st_mtime_ns(self) -> int: ...


class Usage(NamedTuple):
    free_bytes: int
    capacity_bytes: int


class Disk(Protocol):
    """Paths are absolute, open files are numbers, and failures are the `OSError`s of POSIX.

    Nothing is durable until it is synced: content by its file, and a name by its directory.
    """

    def open(self, path: str, writable: bool = False) -> int:
        """A file or directory that exists."""

    def create(self, path: str) -> int:
        """A new file, open for `append`. Raises FileExistsError if the name is taken."""

    def close(self, file: int) -> None: ...

    def lock(self, file: int) -> None:
        """Exclusive until it is closed. Raises BlockingIOError if someone else has it."""

    def size(self, file: int) -> int:
        """Raises IsADirectoryError for a directory."""

    def read_at(self, file: int, into: memoryview, offset: int, wait: bool = True) -> int:
        """Returns how many bytes came, which is 0 at the end of the file.

        Without `wait` it raises BlockingIOError unless it has some bytes at once.
        """

    def write_at(self, file: int, data: bytes, offset: int) -> None:
        """Overwrite bytes that the file has."""

    def append(self, file: int, parts: Sequence[Bytes]) -> None:
        """Write all of the parts, one after another."""

    def sync(self, file: int) -> None:
        """Make a file's content, or a directory's entries, durable."""

    def sync_data(self, file: int) -> None:
        """Like `sync`, but the file's times may be left behind."""

    def read_file(self, path: str) -> bytes: ...

    def write_file(self, path: str, content: bytes) -> None:
        """Create the file, or replace what it holds."""

    def allocate(self, path: str, size_bytes: int) -> None:
        """Make, cut or extend a file, durably, so that it really takes up this much of the disk."""

    def stat(self, target: str | int) -> Status: ...

    def touch(self, path: str) -> None:
        """Set an existing file's modification time to now."""

    def rename(self, path: str, to: str) -> None:
        """Replaces any file at `to`."""

    def remove(self, path: str) -> None: ...

    def list_directory(self, path: str) -> list[str]:
        """The names in it, in any order."""

    def probe_directory(self, path: str) -> None:
        """Raises unless it can be listed and written. It is cheap, and changes nothing."""

    def make_directory(self, path: str, exist_ok: bool = False) -> None: ...

    def remove_directory(self, path: str) -> None:
        """Fails unless it is empty."""

    def usage(self, path: str) -> Usage:
        """Of the file system that holds `path`."""

    def mount_point(self, path: str) -> str:
        """Of the file system that holds `path`, or that would if it were made."""
