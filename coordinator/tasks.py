"""Work that nobody waits for."""

import asyncio
import logging
from collections.abc import Coroutine, Iterable
from typing import Any

from services.logs import log


class Tasks:
    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], None] = {}

    def spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        """Run `work` on its own until it ends or the coordinator stops. A failure is logged."""
        task = asyncio.create_task(work)
        self._running[task] = None
        task.add_done_callback(self._ended)

    async def cancel(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if not task.cancelled() and (error := task.exception()):
            log("task failed", logging.WARNING, error=repr(error))


def abandon(tasks: Iterable[asyncio.Task[Any]]) -> None:
    """Cancel what is still running, and let go of the errors of what is not."""
    for task in tasks:
        if not task.cancel() and not task.cancelled():
            task.exception()
