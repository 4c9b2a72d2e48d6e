"""Group commit's counterpart for reads: small ones that start together, and lie close together in
one segment, share one fetch. Nothing is kept afterwards."""

import asyncio
from dataclasses import dataclass

from coordinator.errors import Unavailable
from coordinator.parts import Parts
from coordinator.segments.fetch import Fetch
from coordinator.segments.segment import Segment

MAX_SPAN_BYTES = 128 * 1024
MAX_GAP_BYTES = 16 * 1024
"""Bytes that nobody asked for are fetched along only if there are this few."""


@dataclass
class _Ride:
    start: int
    stop: int
    shared: asyncio.Future[memoryview | None] | None = None
    """Made by the second reader. None as its result means that each must fetch for itself."""

    def takes(self, start: int, stop: int) -> bool:
        close = start <= self.stop + MAX_GAP_BYTES and stop >= self.start - MAX_GAP_BYTES
        return close and max(stop, self.stop) - min(start, self.start) <= MAX_SPAN_BYTES


class Carpool:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._boarding: dict[int, _Ride] = {}

    async def read(self, segment: Segment, start: int, stop: int) -> memoryview:
        """As `Fetch.read`."""
        data, ride = None, self._boarding.get(segment.row.id)
        if ride is None:
            ride = _Ride(start, stop)
            data = await self._drive(segment, ride)
        elif ride.takes(start, stop):
            ride.start, ride.stop = min(start, ride.start), max(stop, ride.stop)
            ride.shared = ride.shared or asyncio.get_running_loop().create_future()
            data = await asyncio.shield(ride.shared)
        if data is None:
            return await Fetch(self._parts, segment, "", "read").read(start, stop)
        return data[start - ride.start : stop - ride.start]

    async def _drive(self, segment: Segment, ride: _Ride) -> memoryview | None:
        data, self._boarding[segment.row.id] = None, ride
        try:
            try:
                await asyncio.sleep(0)
            finally:
                del self._boarding[segment.row.id]
            data = await Fetch(self._parts, segment, "", "read").read(ride.start, ride.stop)
        except Unavailable:
            # One reader's bytes may be within reach although another's are not.
            if ride.shared is None:
                raise
        finally:
            if ride.shared:
                ride.shared.set_result(data)
        return data
