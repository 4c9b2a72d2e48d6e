"""Cutting one large body into segments as it arrives."""

import asyncio
from collections.abc import AsyncIterable
from dataclasses import dataclass
from typing import Protocol

from coordinator.cluster.lease import Hold, Lease
from coordinator.data.packer import SHARING_OBJECT_BYTES, Packer
from coordinator.errors import Invalid
from coordinator.segments.codes import Pinned
from coordinator.segments.encoding import memory_needed, segment_buffer
from coordinator.segments.extents import Written
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.segment import MAX_SEGMENT_BYTES, SMALL_SEGMENT_BYTES
from coordinator.tasks import abandon
from services.budget import Budget, Grant
from services.http.client import Bytes

SEGMENTS_IN_FLIGHT = 2
"""Per upload: one is received while the last is stored."""
LINGER_SECONDS = 2.0
"""An upload that fills its segment more slowly gives the memory up if others are waiting."""


class Checker(Protocol):
    """Sees every byte of a body, in order, and may refuse it at the end."""

    def update(self, data: Bytes, /) -> None:
        """Called on another thread for large pieces."""

    def finish(self) -> None:
        """Raises if the body is not what the client said it would be."""


@dataclass
class _Filling:
    """The segment that is being received."""

    buffer: memoryview
    capacity: int
    grant: Grant
    linger: asyncio.TimerHandle
    filled: int = 0


class Upload:
    """One large body. It holds memory only for bytes that have started to arrive."""

    def __init__(
        self,
        segments: SegmentWriter,
        packer: Packer,
        lease: Lease,
        budget: Budget,
        uploads: set["Upload"],
        pinned: Pinned,
        size: int | None,
        checker: Checker,
        hold: Hold,
    ) -> None:
        """`uploads` are all that are under way, which share the budget."""
        self._segments, self._lease, self._budget, self._uploads = segments, lease, budget, uploads
        self._pinned, self._size, self._checker, self._hold = pinned, size, checker, hold
        self._packer, self._received = packer, 0
        self._filling: _Filling | None = None
        self._storing: list[asyncio.Task[Written]] = []
        self._hashing: asyncio.Task[None] | None = None

    async def run(self, body: AsyncIterable[Bytes], written: list[Written]) -> None:
        self._uploads.add(self)
        try:
            async for piece in body:
                require_length(self._received + len(piece), self._size, ended=False)
                rest = memoryview(piece)
                while rest:
                    if self._filling is None:
                        await self._settle(written, SEGMENTS_IN_FLIGHT - 1)
                        self._filling = await self._start_segment()
                    rest = self._fill(self._filling, rest)
            require_length(self._received, self._size, ended=True)
            self._cut()
            await self._settle(written, 0)
            self._checker.finish()
        finally:
            self._uploads.discard(self)
            if self._filling:
                self._filling.grant.release()
                self._filling.linger.cancel()
            abandon([*self._storing, *filter(None, [self._hashing])])
            written += [
                task.result()
                for task in self._storing
                if task.done() and not task.cancelled() and not task.exception()
            ]

    async def _start_segment(self) -> _Filling:
        """Segments shrink as uploads multiply, so that all of them keep moving."""
        code, budget = self._pinned.code, self._budget
        share = budget.total_bytes // (SEGMENTS_IN_FLIGHT * len(self._uploads))
        fair = share * MAX_SEGMENT_BYTES // memory_needed(code, MAX_SEGMENT_BYTES)
        capacity = min(MAX_SEGMENT_BYTES, max(SMALL_SEGMENT_BYTES, fair))
        if self._size is not None:
            left = self._size - self._received
            # Equal parts, so that the last is not a sliver.
            capacity = -(-left // -(-left // capacity))
        grant = await budget.take(memory_needed(code, capacity))
        timer = asyncio.get_running_loop().call_later(LINGER_SECONDS, self._linger)
        return _Filling(segment_buffer(code, capacity), capacity, grant, timer)

    def _fill(self, segment: _Filling, data: memoryview) -> memoryview:
        """Returns what did not fit."""
        count = min(len(data), segment.capacity - segment.filled)
        segment.buffer[segment.filled : segment.filled + count] = data[:count]
        segment.filled += count
        self._received += count
        if segment.filled == segment.capacity:
            self._cut()
        return data[count:]

    def _linger(self) -> None:
        if self._budget.waiting:
            self._cut()
        elif self._filling:
            loop = asyncio.get_running_loop()
            self._filling.linger = loop.call_later(LINGER_SECONDS / 4, self._linger)

    def _cut(self) -> None:
        """End the segment that is being received, and start to store it."""
        if (segment := self._filling) is None:
            return
        self._filling = None
        segment.linger.cancel()
        data = segment.buffer[: segment.filled]
        self._hashing = asyncio.create_task(self._hash(self._hashing, data))
        task = asyncio.create_task(self._store(segment.buffer, segment.filled, self._hashing))
        task.add_done_callback(lambda _: segment.grant.release())
        self._storing.append(task)

    async def _hash(self, earlier: asyncio.Task[None] | None, data: memoryview) -> None:
        if earlier:
            await earlier
        await asyncio.to_thread(self._checker.update, data)

    async def _store(self, buffer: memoryview, length: int, hashing: asyncio.Task[None]) -> Written:
        if length == self._size and length <= SHARING_OBJECT_BYTES:
            written = await self._packer.add(self._pinned, buffer[:length], self._hold)
        else:
            segment = self._hold.cover(self._lease.new_id())
            stored = await self._segments.store(self._pinned, segment, buffer, length)
            written = Written(stored, 0, length)
        await hashing
        return written

    async def _settle(self, written: list[Written], leave: int) -> None:
        while len(self._storing) > leave:
            written.append(await self._storing[0])
            del self._storing[0]


def require_length(received: int, size: int | None, ended: bool) -> None:
    if size is not None and (received > size or (ended and received < size)):
        raise Invalid(f"the body is not of the stated length, {size} bytes")
