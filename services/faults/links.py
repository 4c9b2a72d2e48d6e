"""Caps on the uplinks of racks and clusters, played out among the processes of one machine.

Each link and direction is a file that holds the time at which it is next free. A transfer books
its bytes on every link that it crosses, and is not over until the last of them has carried it.
"""

import asyncio
import fcntl
import os
import struct
from typing import Protocol

from services.clock import Clock
from services.config.settings import LinkCaps

_BOOKING = struct.Struct("d")


class Located(Protocol):
    @property
    def rack(self) -> str: ...
    @property
    def cluster(self) -> str: ...


class Links:
    def __init__(self, caps: LinkCaps, clock: Clock) -> None:
        """`caps.dir` must be emptied whenever the store starts: its times are of one boot."""
        caps.dir.mkdir(parents=True, exist_ok=True)
        self._caps, self._clock = caps, clock
        self._files: dict[str, int] = {}

    async def carry(self, source: Located | None, target: Located | None, size_bytes: int) -> None:
        """Wait as long as the transfer takes. None is the coordinator, outside every rack."""
        done = 0.0
        for level, rate in (("rack", self._caps.rack_rate), ("cluster", self._caps.cluster_rate)):
            start, end = (getattr(peer, level) if peer else None for peer in (source, target))
            if rate and start != end:
                for domain, direction in ((start, "out"), (end, "in")):
                    if domain:
                        link = f"{level}-{domain}-{direction}"
                        done = max(done, self._book(link, size_bytes / rate))
        if done:
            await asyncio.sleep(done - self._clock.monotonic())

    def _book(self, link: str, seconds: float) -> float:
        if link not in self._files:
            self._files[link] = os.open(self._caps.dir / link, os.O_RDWR | os.O_CREAT, 0o600)
        file = self._files[link]
        fcntl.flock(file, fcntl.LOCK_EX)
        try:
            booked = os.pread(file, _BOOKING.size, 0)
            free_at: float = _BOOKING.unpack(booked)[0] if booked else 0.0
            done = max(free_at, self._clock.monotonic()) + seconds
            os.pwrite(file, _BOOKING.pack(done), 0)
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)
        return done
