"""Time limits for requests that nearly all end in time, with one timer between them."""

import asyncio
from collections.abc import Awaitable
from math import inf
from typing import Any, TypeVar

T = TypeVar("T")


class Deadlines:
    """What `asyncio.wait_for` does, without making and cancelling a timer for every request."""

    def __init__(self) -> None:
        self._waiting: dict[asyncio.Task[Any] | None, float] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._due = inf

    async def wait(self, work: Awaitable[T], seconds: float) -> T:
        """Raises TimeoutError once `work` has been cancelled. A task waits for one at a time."""
        loop = asyncio.get_running_loop()
        task = asyncio.current_task(loop)
        self._waiting[task] = deadline = loop.time() + seconds
        if deadline < self._due or loop is not self._loop:
            self._wake_at(loop, deadline)
        cancelling = task.cancelling() if task else 0
        try:
            return await work
        except asyncio.CancelledError:
            if task and task not in self._waiting and task.uncancel() <= cancelling:
                raise TimeoutError from None
            raise
        finally:
            self._waiting.pop(task, None)

    def _wake_at(self, loop: asyncio.AbstractEventLoop, due: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._loop, self._due, self._timer = loop, due, loop.call_at(due, self._expire, loop)

    def _expire(self, loop: asyncio.AbstractEventLoop) -> None:
        now, self._due = max(self._due, loop.time()), inf
        for task, deadline in list(self._waiting.items()):
            if task and deadline <= now:
                del self._waiting[task]
                task.cancel()
        if self._waiting:
            self._wake_at(loop, min(self._waiting.values()))
