"""Group commit for objects of up to a few MiB: those that arrive while one segment is being
stored share the next.

Clients that were just answered tend to come straight back. So after a busy spell the next segment
waits for as many writes as were under way, but at most twice what the last took to store. A lone
writer never waits.
"""

import asyncio
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from coordinator.cluster.lease import Hold, Lease
from coordinator.segments.codes import Pinned
from coordinator.segments.encoding import segment_of
from coordinator.segments.extents import Written
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.segment import FULL_SEGMENT_BYTES, MAX_SEGMENT_BYTES
from coordinator.tasks import Tasks
from services.http.client import Bytes

SHARING_OBJECT_BYTES = 4 * 1024 * 1024
MAX_GATHER_SECONDS = 0.2


@dataclass
class _Waiting:
    data: Bytes
    hold: Hold
    done: asyncio.Future[Written]


@dataclass
class _Queue:
    waiting: deque[_Waiting] = field(default_factory=deque)
    expected: int = 0
    gathered: asyncio.Event = field(default_factory=asyncio.Event)

    async def gather(self, expected: int, seconds: float) -> None:
        self.expected = expected
        self.gathered.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, MAX_GATHER_SECONDS)):
                await self.gathered.wait()


class Packer:
    """One segment per code is in its memory at a time, outside the budget."""

    def __init__(self, segments: SegmentWriter, lease: Lease, tasks: Tasks) -> None:
        self._segments, self._lease, self._tasks = segments, lease, tasks
        self._queues: dict[bytes, _Queue] = {}

    async def add(self, pinned: Pinned, data: Bytes, hold: Hold) -> Written:
        waiting = _Waiting(data, hold, asyncio.get_running_loop().create_future())
        if pinned.digest not in self._queues:
            self._queues[pinned.digest] = _Queue()
            self._tasks.spawn(self._drain(pinned))
        queue = self._queues[pinned.digest]
        queue.waiting.append(waiting)
        if len(queue.waiting) >= queue.expected:
            queue.gathered.set()
        return await waiting.done

    async def _drain(self, pinned: Pinned) -> None:
        queue, now = self._queues[pinned.digest], asyncio.get_running_loop().time
        while queue.waiting:
            pack, length, started = [], 0, now()
            while queue.waiting and length + len(queue.waiting[0].data) <= MAX_SEGMENT_BYTES:
                pack.append(queue.waiting.popleft())
                length += len(pack[-1].data)
            try:
                await self._store(pinned, pack)
            except Exception as error:
                for waiting in pack:
                    if not waiting.done.done():
                        waiting.done.set_exception(error)
            if len(pack) + len(queue.waiting) > 1 and length < FULL_SEGMENT_BYTES:
                await queue.gather(len(pack) + len(queue.waiting), 2 * (now() - started))
        del self._queues[pinned.digest]

    async def _store(self, pinned: Pinned, pack: list[_Waiting]) -> None:
        buffer, length = segment_of(pinned.code, [waiting.data for waiting in pack])
        segment = self._lease.new_id()
        for waiting in pack:
            waiting.hold.cover(segment)
        stored = await self._segments.store(pinned, segment, buffer, length)
        start = 0
        for waiting in pack:
            if not waiting.done.done():
                waiting.done.set_result(Written(stored, start, len(waiting.data)))
            start += len(waiting.data)
