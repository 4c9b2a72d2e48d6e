"""Streaming extents to a client, a window at a time."""

import asyncio
from collections import OrderedDict, deque
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from coordinator.catalog.rows import ExtentRow
from coordinator.cluster.sourcing import Sourcing
from coordinator.data.coalescing import Coalescer
from coordinator.data.read_log import ReadLog
from coordinator.errors import Unavailable
from coordinator.segments.fetch import Fetch, SegmentReader
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.segment import Segment
from coordinator.tasks import abandon
from services.budget import Budget, Grant
from services.clock import Clock
from services.http.client import Bytes
from services.protocol.chunk import PIECE_BYTES
from services.traffic import Purpose

WINDOW_BYTES = 8 * 1024 * 1024
LEAN_WINDOW_BYTES = 2 * PIECE_BYTES
"""About a socket's buffer, and outside the budget: a read goes on when no memory is spare."""
FORESEEN_EXTENTS = 256
"""If one of these is known to be unreadable, the read fails before its first byte. A
collection foresees them all."""
CACHED_SEGMENTS = 2048
CACHE_SECONDS = 2.0
"""Placement may be this old. A read that runs into its age looks the segment up again."""


class Reader:
    def __init__(
        self, loader: SegmentLoader, segments: SegmentReader, budget: Budget, clock: Clock
    ) -> None:
        self.log = ReadLog()
        self._loader, self._segments, self._budget, self._clock = loader, segments, budget, clock
        self._coalescer = Coalescer(segments)
        self._cached: OrderedDict[int, tuple[float, Segment]] = OrderedDict()

    async def stream(
        self,
        extents: Sequence[ExtentRow],
        sourcing: Sourcing | None = None,
        purpose: Purpose = "read",
    ) -> AsyncGenerator[memoryview, None]:
        """The bytes of the extents, all verified, or `Unavailable` at the first that cannot be.

        The caller holds their segments (`Lease.hold`), and closes the generator.
        """
        sourcing = sourcing or Sourcing()
        for extent in extents if sourcing.is_collection else extents[1:FORESEEN_EXTENTS]:
            fetch = self._segments.open(await self._segment(extent.segment), sourcing, purpose)
            await fetch.require_within_reach(extent.start, extent.start + extent.length)
        ahead: deque[tuple[asyncio.Task[memoryview], Grant]] = deque()
        try:
            for extent in extents:
                fetch = self._segments.open(await self._segment(extent.segment), sourcing, purpose)
                at, end = extent.start, extent.start + extent.length
                while at < end:
                    stop, grant = self._window(fetch, at, end)
                    if grant:
                        ahead.append((asyncio.create_task(fetch.read(at, stop)), grant))
                        at = stop
                    elif not ahead:
                        yield await fetch.read(at, stop)
                        at = stop
                    if len(ahead) > (1 if grant else 0):
                        yield await ahead[0][0]
                        ahead.popleft()[1].release()
            while ahead:
                yield await ahead[0][0]
                ahead.popleft()[1].release()
        finally:
            abandon(task for task, _ in ahead)
            for _, held in ahead:
                held.release()

    async def read_small(self, extents: Sequence[ExtentRow], sourcing: Sourcing) -> Bytes:
        """As `stream`, in one piece. The caller bounds its size."""
        from_anywhere = not sourcing.near and not sourcing.is_collection
        if len(extents) == 1 and extents[0].length <= LEAN_WINDOW_BYTES and from_anywhere:
            extent = extents[0]
            segment = await self._segment(extent.segment)
            stop = extent.start + extent.length
            return await self._coalescer.read(segment, extent.start, stop, sourcing)
        async with aclosing(self.stream(extents, sourcing)) as windows:
            return b"".join([window async for window in windows])

    async def read_into(self, extent: ExtentRow, into: memoryview, purpose: Purpose) -> None:
        at = 0
        async with aclosing(self.stream([extent], purpose=purpose)) as windows:
            async for window in windows:
                into[at : at + len(window)] = window
                at += len(window)

    def _window(self, fetch: Fetch, start: int, end: int) -> tuple[int, Grant | None]:
        """Where the next window ends, and the memory for it unless it is a lean one."""
        if end - start > LEAN_WINDOW_BYTES:
            # Decoding reads a whole stripe, so it had better yield one.
            stops = [min(end, start + WINDOW_BYTES)]
            if not fetch.is_copied(start, end):
                stops.insert(0, end)
            for stop in stops:
                if grant := self._budget.take_spare(stop - start):
                    return stop, grant
        return min(end, start + LEAN_WINDOW_BYTES), None

    async def _segment(self, segment: int) -> Segment:
        now = self._clock.monotonic()
        if (cached := self._cached.get(segment)) and now - cached[0] < CACHE_SECONDS:
            return cached[1]
        loaded = await self._loader.load(segment)
        if loaded is None:
            raise Unavailable(f"segment {segment:x} was collected while it was being read")
        self._cached[segment] = now, loaded
        if len(self._cached) > CACHED_SEGMENTS:
            self._cached.popitem(last=False)
        return loaded
