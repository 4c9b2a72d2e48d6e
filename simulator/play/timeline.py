"""The time that events go by. It stands still during an audit, so that faults stay as they are."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from simulator.world.scheduler import Scheduler


class NotPlayed(Exception):
    """The event has nothing to act on, or would destroy the last copies of something."""


class Timeline:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._paused_seconds = 0.0
        self._running = asyncio.Event()
        self._running.set()

    @property
    def now(self) -> float:
        return self._scheduler.now - self._paused_seconds

    async def sleep(self, seconds: float) -> None:
        await self._running.wait()
        end = self.now + seconds
        while (left := end - self.now) > 1e-9:
            await asyncio.sleep(left)
            await self._running.wait()

    @contextmanager
    def paused(self) -> Iterator[None]:
        started = self._scheduler.now
        self._running.clear()
        yield
        self._paused_seconds += self._scheduler.now - started
        self._running.set()
