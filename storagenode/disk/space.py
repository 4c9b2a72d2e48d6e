"""How much room a node has, who may use its reserve, and the upkeep of what it can give up."""

import math
from typing import NamedTuple

from services.clock import Clock
from services.errors import DiskFull
from storagenode.filesystem.interface import Disk, Usage
from storagenode.folder.ballast import ballast_for
from storagenode.folder.folder import Folder
from storagenode.folder.quarantine import HOLD_SECONDS

MAX_RESERVE_SHARE = 0.05
CATALOG_ONLY_SHARE = 0.25
"""Of the reserve: neither a data chunk nor the log may use this much."""
TRIM_SECONDS = 3600


class Space(NamedTuple):
    free_bytes: int
    capacity_bytes: int
    reserve_bytes: int


class SpaceManager:
    """All of it blocks, but for `latest`."""

    def __init__(self, disk: Disk, reserve_bytes: int, clock: Clock) -> None:
        self.play_full = False
        self._disk, self._reserve_bytes, self._clock = disk, reserve_bytes, clock
        self._usage = Usage(0, 0)
        self._wanting = False
        self._trimmed_at = -math.inf

    @property
    def latest(self) -> Space:
        """As last measured."""
        free, capacity = self._usage
        reserve = min(self._reserve_bytes, int(capacity * MAX_RESERVE_SHARE))
        return Space(0 if self.play_full else free, capacity, reserve)

    def measure(self, folder: Folder) -> Space:
        self._usage = self._disk.usage(str(folder.path))
        return self.latest

    def require_room(self, folder: Folder, size_bytes: int, use_reserve: bool) -> None:
        """For a data chunk."""
        free, _, reserve = self.measure(folder)
        kept = int(reserve * CATALOG_ONLY_SHARE) if use_reserve else reserve
        if free - size_bytes < kept:
            self._wanting = True
            raise DiskFull(f"the disk is full: {free} bytes are free and {kept} reserved")

    def room_for_log(self, folder: Folder) -> int:
        """Only a backup frees the log, so the log must leave the room for one."""
        free, _, reserve = self.measure(folder)
        return max(0, free - int(reserve * CATALOG_ONLY_SHARE))

    def fit_ballast(self, folder: Folder) -> None:
        wanted = ballast_for(folder.chunks.used_bytes)
        if wanted > folder.ballast.size_bytes:
            free, _, reserve = self.measure(folder)
            folder.ballast.grow(wanted, room_bytes=free - reserve)
        elif wanted < folder.ballast.size_bytes and folder.chunks.counted:
            folder.ballast.shrink(wanted)

    def trim_quarantine(self, folder: Folder) -> None:
        """Files are held for their time, unless a chunk has been refused for want of room."""
        if self._wanting:
            self._wanting = False
            folder.quarantine.trim(before=math.inf)
        elif self._clock.monotonic() - self._trimmed_at >= TRIM_SECONDS:
            self._trimmed_at = self._clock.monotonic()
            folder.quarantine.trim(before=self._clock.time() - HOLD_SECONDS)
