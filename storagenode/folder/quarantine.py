"""Chunks that failed their own checks. Most of such a file is still good, so it is kept a while.

All of it blocks; threads may share it.
"""

from contextlib import suppress
from os.path import basename
from pathlib import Path
from typing import NamedTuple

from storagenode.filesystem.interface import Disk

QUARANTINE = "quarantine"
HOLD_SECONDS = 7 * 86400
KEPT_CHUNKS = 64
KEPT_BYTES = 128 * 1024 * 1024
"""The latest files within both limits stay however old they are."""


class _Held(NamedTuple):
    since: float
    path: str
    size_bytes: int


class Quarantine:
    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk, self._path = disk, str(folder / QUARANTINE)

    def take(self, path: str) -> None:
        self._disk.make_directory(self._path, exist_ok=True)
        self._disk.touch(path)
        self._disk.rename(path, f"{self._path}/{basename(path)}")

    def trim(self, before: float) -> None:
        """Remove what came before this time, but for the latest files."""
        total = 0
        for newer, held in enumerate(self._latest_first()):
            total += held.size_bytes
            kept = not newer or (newer < KEPT_CHUNKS and total <= KEPT_BYTES)
            if not kept and held.since < before:
                with suppress(OSError):
                    self._disk.remove(held.path)

    def give_up(self, size_bytes: int) -> bool:
        """Remove the oldest files, of at least this size if there are. False if none could go."""
        freed = []
        for held in reversed(self._latest_first()):
            with suppress(OSError):
                self._disk.remove(held.path)
                freed.append(held)
                size_bytes -= held.size_bytes
            if size_bytes <= 0:
                break
        return bool(freed)

    def _latest_first(self) -> list[_Held]:
        found = []
        with suppress(OSError):
            for name in self._disk.list_directory(self._path):
                path = f"{self._path}/{name}"
                with suppress(OSError):
                    status = self._disk.stat(path)
                    found.append(_Held(status.st_mtime_ns / 1e9, path, status.st_size))
        return sorted(found, reverse=True)
