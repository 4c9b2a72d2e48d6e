"""The one runner of all background work."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from coordinator.errors import StoreError
from coordinator.metrics import Metrics
from coordinator.tasks import Tasks
from services.logs import log


class Worker(NamedTuple):
    name: str
    step: Callable[[], Awaitable[object]]
    """Bounded, so that a test can call it. A true result means that there is more to do at once."""
    pause_seconds: float
    may_run: Callable[[], bool]


class Runner:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics, self._tasks = metrics, Tasks()

    def start(self, workers: Iterable[Worker]) -> None:
        for worker in workers:
            self._tasks.spawn(self._repeat(worker))

    async def stop(self) -> None:
        await self._tasks.cancel()

    async def _repeat(self, worker: Worker) -> None:
        more = False
        while True:
            await asyncio.sleep(0 if more else worker.pause_seconds)
            more = worker.may_run() and await self._attempt(worker)

    async def _attempt(self, worker: Worker) -> bool:
        try:
            return bool(await worker.step())
        except Exception as error:
            expected = isinstance(error, StoreError)
            level = logging.WARNING if expected else logging.ERROR
            log("step failed", level, trace=not expected, worker=worker.name, cause=str(error))
            self._metrics.worker_errors.labels(worker.name).inc()
            return False
