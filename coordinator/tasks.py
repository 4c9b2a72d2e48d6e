"""Work that nobody waits for."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, Generic, TypeVar

from coordinator.errors import StoreError
from services.logs import log

T = TypeVar("T")


class Tasks:
    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], None] = {}

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Run `work` on its own until it ends or the coordinator stops. A failure is logged."""
        task = asyncio.create_task(work)
        self._running[task] = None
        task.add_done_callback(self._ended)
        return task

    async def cancel(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if task.cancelled():
            return
        try:
            task.result()
        except StoreError as error:
            log("task failed", logging.WARNING, error=repr(error))
        except BaseException as error:
            log("task failed", logging.ERROR, trace=True, error=repr(error))


class OnePerKey(Generic[T]):
    """At most one task for each key."""

    def __init__(self, tasks: Tasks) -> None:
        self.running: dict[T, asyncio.Task[None]] = {}
        self._tasks = tasks

    def start(self, key: T, work: Callable[[], Coroutine[Any, Any, None]]) -> asyncio.Task[None]:
        """The key's task, which is a new one only if none is running."""
        if key not in self.running:
            self.running[key] = self._tasks.spawn(work())
            self.running[key].add_done_callback(lambda _: self.running.pop(key))
        return self.running[key]


def abandon(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel what is still running, and let go of the errors of what is not."""
    for task in tasks:
        if not task.cancel() and not task.cancelled():
            task.exception()
