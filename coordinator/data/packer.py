"""Group commit for small objects: those that arrive while one segment is being stored share
the next. Nobody waits for company."""

import asyncio
from collections import deque
from dataclasses import dataclass

from coordinator.cluster.presence import Hold
from coordinator.data.codes import Pinned
from coordinator.data.content import Written
from coordinator.data.fanout import segment_buffer, store_segment
from coordinator.parts import Parts

SMALL_OBJECT_BYTES = 256 * 1024
MAX_PACK_BYTES = 4 * 1024 * 1024
"""One pack per code is in memory at a time, outside the budget: small writes never queue behind
large ones."""


@dataclass
class _Waiting:
    data: bytes
    hold: Hold
    done: asyncio.Future[Written]


class Packer:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._queues: dict[bytes, deque[_Waiting]] = {}

    async def add(self, pinned: Pinned, data: bytes, hold: Hold) -> Written:
        waiting = _Waiting(data, hold, asyncio.get_running_loop().create_future())
        if pinned.digest not in self._queues:
            self._queues[pinned.digest] = deque()
            self._parts.spawn(self._drain(pinned))
        self._queues[pinned.digest].append(waiting)
        return await waiting.done

    async def _drain(self, pinned: Pinned) -> None:
        queue = self._queues[pinned.digest]
        while queue:
            pack, length = [], 0
            while queue and length + len(queue[0].data) <= MAX_PACK_BYTES:
                pack.append(queue.popleft())
                length += len(pack[-1].data)
            try:
                await self._store(pinned, pack, length)
            except Exception as error:
                for waiting in pack:
                    if not waiting.done.done():
                        waiting.done.set_exception(error)
        del self._queues[pinned.digest]

    async def _store(self, pinned: Pinned, pack: list[_Waiting], length: int) -> None:
        buffer = segment_buffer(pinned.code, length)
        buffer[:length] = b"".join([waiting.data for waiting in pack])
        segment = self._parts.presence.new_id()
        for waiting in pack:
            waiting.hold.cover(segment)
        stored = await store_segment(self._parts, pinned, segment, buffer, length)
        start = 0
        for waiting in pack:
            if not waiting.done.done():
                waiting.done.set_result(Written(stored, start, len(waiting.data)))
            start += len(waiting.data)
