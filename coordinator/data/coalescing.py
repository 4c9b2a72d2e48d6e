"""Group commit's counterpart for reads: small ones that start together, and lie close together in
one segment, share one fetch. Nothing is kept afterwards."""

import asyncio
from dataclasses import dataclass

from coordinator.cluster.sourcing import Sourcing
from coordinator.errors import Unavailable
from coordinator.segments.fetch import SegmentReader
from coordinator.segments.segment import Segment

MAX_SPAN_BYTES = 128 * 1024
MAX_GAP_BYTES = 16 * 1024
"""Bytes that nobody asked for are fetched along only if there are this few."""


@dataclass
class _Batch:
    start: int
    stop: int
    sourcing: Sourcing
    """The first reader's."""
    shared: asyncio.Future[memoryview | None] | None = None
    """Made by the second reader. None as its result means that each must fetch for itself."""

    def takes(self, start: int, stop: int) -> bool:
        close = start <= self.stop + MAX_GAP_BYTES and stop >= self.start - MAX_GAP_BYTES
        return close and max(stop, self.stop) - min(start, self.start) <= MAX_SPAN_BYTES


class Coalescer:
    def __init__(self, segments: SegmentReader) -> None:
        self._segments = segments
        self._forming: dict[int, _Batch] = {}

    async def read(self, segment: Segment, start: int, stop: int, sourcing: Sourcing) -> memoryview:
        """As `Fetch.read`, from any nodes. Each who shares a fetch is told of all its bytes."""
        data, batch = None, self._forming.get(segment.row.id)
        if batch is None:
            batch = _Batch(start, stop, sourcing)
            data = await self._lead(segment, batch)
        elif batch.takes(start, stop):
            batch.start, batch.stop = min(start, batch.start), max(stop, batch.stop)
            batch.shared = batch.shared or asyncio.get_running_loop().create_future()
            data = await asyncio.shield(batch.shared)
            sourcing.served.update(batch.sourcing.served)
        if data is None:
            return await self._segments.open(segment, sourcing).read(start, stop)
        return data[start - batch.start : stop - batch.start]

    async def _lead(self, segment: Segment, batch: _Batch) -> memoryview | None:
        data, self._forming[segment.row.id] = None, batch
        try:
            try:
                await asyncio.sleep(0)
            finally:
                del self._forming[segment.row.id]
            data = await self._segments.open(segment, batch.sourcing).read(batch.start, batch.stop)
        except Unavailable:
            # One reader's bytes may be within reach although another's are not.
            if batch.shared is None:
                raise
        finally:
            if batch.shared:
                batch.shared.set_result(data)
        return data
