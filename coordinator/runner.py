"""The one runner of all background work."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

from coordinator.backup.shipper import Shipper
from coordinator.data.reader import Reader
from coordinator.data.rewriter import Rewriter
from coordinator.errors import StoreError
from coordinator.gc.collector import collect_dead, delete_garbage
from coordinator.gc.compactor import Compactor
from coordinator.gc.sweeper import Sweeper
from coordinator.jobs import Jobs
from coordinator.namespace.uploads import expire_uploads
from coordinator.parts import Parts
from coordinator.rebalance.drain import Drainer
from coordinator.rebalance.recoder import Recoder
from coordinator.rebalance.rehoming import rehome_some
from coordinator.repair.healer import Healer
from coordinator.repair.inventory import Inventory
from services.logs import log

COMPACTION_ROUNDS = 3
"""Each merges hundreds of segments into one. Clients may make new ones without end."""


class Worker(NamedTuple):
    name: str
    step: Callable[[], Awaitable[object]]
    """A true result means that there is more to do at once."""
    pause_seconds: float
    leased: bool = True
    """Run only by the coordinator that holds the lease."""


@dataclass(frozen=True)
class Collected:
    compacted_segments: int
    deleted_chunks: int


class Background:
    def __init__(self, parts: Parts, reader: Reader) -> None:
        self._parts = parts
        rewriter = Rewriter(parts, reader)
        self.jobs = Jobs()
        self.shipper = Shipper(parts)
        self.inventory = Inventory(parts, self.jobs)
        self.healer = Healer(parts, self.inventory, self.jobs)
        self.sweeper = Sweeper(parts)
        self.compactor = Compactor(parts, rewriter)
        self.recoder = Recoder(parts, rewriter, self.jobs)
        self.drainer = Drainer(parts, self.healer, self.shipper, self.sweeper)
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        parts, tuning = self._parts, self._parts.settings.tuning
        workers = [
            Worker("presence", parts.presence.beat, min(1, tuning.lease_seconds / 4), leased=False),
            Worker("journal", self.shipper.step, 0.5, leased=False),
            Worker("snapshot", self.shipper.snapshot_step, 2),
            Worker("survey", self.inventory.survey_new_disks, 1),
            Worker("scrub", self.inventory.scrub_step, 1),
            Worker("rehome", lambda: rehome_some(parts), 1),
            Worker("drain", self.drainer.step, 2),
            Worker("collect", lambda: collect_dead(parts), 1),
            Worker("delete", lambda: delete_garbage(parts), 1),
            Worker("sweep", self.sweeper.step, 1),
            Worker("compact", self.compactor.step, tuning.compact_seconds),
            Worker("recode", self.recoder.step, tuning.compact_seconds),
            Worker("expire", self._expire_uploads, min(600, tuning.upload_expiry_seconds / 2)),
        ]
        if parts.settings.heal:
            workers.append(Worker("heal", self.healer.step, 1))
        self._tasks = [asyncio.create_task(self._repeat(worker)) for worker in workers]
        self._tasks.append(asyncio.create_task(self._watch_nodes()))

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def collect(self) -> Collected:
        """Give back now all the space that background work would in time."""
        parts, compacted, deleted = self._parts, 0, 0
        for _ in range(COMPACTION_ROUNDS):
            compacted += await self.compactor.compact()
        await self.shipper.snapshot()
        await self.sweeper.sweep([n for n, m in parts.membership.members.items() if m.answers])
        while await collect_dead(parts):
            pass
        await self.shipper.ship()
        while count := await delete_garbage(parts):
            deleted += count
        return Collected(compacted, deleted)

    async def _expire_uploads(self) -> int:
        before = time.time() - self._parts.settings.tuning.upload_expiry_seconds
        return await self._parts.catalog.write(lambda tx: expire_uploads(tx, before))

    async def _watch_nodes(self) -> None:
        """The only work that goes on with a stale catalog."""
        while True:
            await asyncio.sleep(1)
            await self._attempt("nodes", self._parts.membership.beat)

    async def _repeat(self, worker: Worker) -> None:
        parts, more = self._parts, False
        while True:
            await asyncio.sleep(0 if more else worker.pause_seconds)
            may = not parts.membership.stale_mark and (parts.presence.leads or not worker.leased)
            more = may and await self._attempt(worker.name, worker.step)

    async def _attempt(self, name: str, step: Callable[[], Awaitable[object]]) -> bool:
        try:
            return bool(await step())
        except Exception as error:
            expected = isinstance(error, StoreError)
            level = logging.WARNING if expected else logging.ERROR
            log("step failed", level, trace=not expected, worker=name, cause=str(error))
            self._parts.metrics.worker_errors.labels(name).inc()
            return False
