"""A file that only takes up space, to be given up when something else has filled the disk.

The reserve binds the node alone; blocks that are allocated bind everyone.
All of it blocks; threads may share it.
"""

import threading
from contextlib import suppress
from pathlib import Path

from storagenode.filesystem.interface import Disk

BALLAST_FILE = "ballast"
UNIT_BYTES = 64 * 1024
MIN_BYTES = 256 * 1024
"""Less would not hold the journal's backups up to the snapshot that frees them."""
MAX_BYTES = 64 * 1024 * 1024
CHUNK_BYTES_PER_BYTE = 64
MAX_GROWTH_BYTES = 4 * 1024 * 1024
"""At a time, so that no write or hello waits long for it."""


def ballast_for(used_bytes: int) -> int:
    share = _whole_units(min(used_bytes // CHUNK_BYTES_PER_BYTE, MAX_BYTES))
    return max(share, MIN_BYTES) if share else 0


class Ballast:
    def __init__(self, disk: Disk, folder: Path) -> None:
        self._disk, self._path = disk, str(folder / BALLAST_FILE)
        self._lock = threading.Lock()
        self.size_bytes = self._measure()

    def refresh(self) -> None:
        """Someone else may have removed the file."""
        with self._lock:
            self.size_bytes = self._measure()

    def grow(self, to_bytes: int, room_bytes: int) -> None:
        """By no more than `room_bytes`. It stays as it is if the disk objects."""
        with self._lock:
            size = self.size_bytes = self._measure()
            wanted = _whole_units(min(to_bytes, size + room_bytes, size + MAX_GROWTH_BYTES))
            if wanted > size:
                self._resize(wanted)

    def shrink(self, to_bytes: int) -> None:
        with self._lock:
            self.size_bytes = self._measure()
            if to_bytes < self.size_bytes:
                self._resize(to_bytes)

    def give_up(self, size_bytes: int) -> bool:
        """Free a little more than this, and keep the rest from whatever is filling the disk.

        False if nothing could be freed.
        """
        with self._lock:
            before = self._measure()
            self._resize(_whole_units(max(0, before - size_bytes - UNIT_BYTES)))
            if self.size_bytes >= before:
                self._resize(0)  # Where blocks are copied on write, even a cut needs space.
            return self.size_bytes < before

    def _resize(self, size_bytes: int) -> None:
        with suppress(OSError):
            if size_bytes:
                self._disk.allocate(self._path, size_bytes)
            else:
                self._disk.remove(self._path)
        self.size_bytes = self._measure()

    def _measure(self) -> int:
        try:
            return self._disk.stat(self._path).st_size
        except OSError:
            return 0


def _whole_units(size_bytes: int) -> int:
    return size_bytes - size_bytes % UNIT_BYTES
