"""Results of shared steps, kept until their last taker has come.

Losing one costs only traffic: the next taker has the step run again.
"""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from dataclasses import dataclass

from services.protocol.chunk import Symbols
from services.traffic import Tally

MAX_SHARED_BYTES = 128 * 1024 * 1024
KEEP_SECONDS = 30.0


@dataclass(eq=False)
class _Entry:
    task: asyncio.Task[Symbols]
    tally: Tally | None
    """None once a taker has been given it."""
    size_bytes: int
    takers_left: int
    waiting: int = 0
    expiry: asyncio.TimerHandle | None = None


class SharedResults:
    def __init__(
        self, limit_bytes: int = MAX_SHARED_BYTES, keep_seconds: float = KEEP_SECONDS
    ) -> None:
        self.held_bytes = 0
        self._limit_bytes, self._keep_seconds = limit_bytes, keep_seconds
        self._entries: dict[Hashable, _Entry] = {}

    async def take(
        self,
        key: Hashable,
        uses: int,
        size_bytes: int,
        compute: Callable[[Tally], Coroutine[None, None, Symbols]],
        tally: Tally,
    ) -> Symbols:
        """The result, which must not be changed. Its cost is added to one taker's `tally`."""
        entry = self._entries.get(key)
        if entry is None:
            if not self._make_room(size_bytes):
                return await compute(tally)
            cost = Tally()
            entry = _Entry(asyncio.create_task(compute(cost)), cost, size_bytes, uses)
            self._entries[key] = entry
            self.held_bytes += size_bytes
        entry.takers_left -= 1
        entry.waiting += 1
        try:
            return await asyncio.shield(entry.task)
        finally:
            entry.waiting -= 1
            self._settle(key, entry, tally)

    def _settle(self, key: Hashable, entry: _Entry, tally: Tally) -> None:
        """A taker has its answer, or has left."""
        task = entry.task
        if not task.done() and entry.waiting:
            return
        if entry.tally is not None:
            tally.add(entry.tally)
            entry.tally = None
        if not task.done() or task.cancelled() or task.exception() or entry.takers_left <= 0:
            task.cancel()
            self._drop(key, entry)
        elif entry.expiry is None and self._entries.get(key) is entry:
            loop = asyncio.get_running_loop()
            entry.expiry = loop.call_later(self._keep_seconds, self._drop, key, entry)

    def _make_room(self, size_bytes: int) -> bool:
        """The oldest results go first: their takers are the likeliest to have failed."""
        if self.held_bytes + size_bytes > self._limit_bytes >= size_bytes:
            for key, entry in list(self._entries.items()):
                if not entry.waiting:
                    self._drop(key, entry)
                    if self.held_bytes + size_bytes <= self._limit_bytes:
                        break
        return self.held_bytes + size_bytes <= self._limit_bytes

    def _drop(self, key: Hashable, entry: _Entry) -> None:
        if self._entries.get(key) is entry:
            del self._entries[key]
            self.held_bytes -= entry.size_bytes
            if entry.expiry:
                entry.expiry.cancel()
