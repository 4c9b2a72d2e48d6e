"""Working through the repair queue: by itself in the background, or when told to."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, RepairRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.jobs import Job, Jobs
from coordinator.metrics import Metrics
from coordinator.repair.inventory import Inventory
from coordinator.repair.queue import MISPLACED, MISSING, needs
from coordinator.repair.segment_repair import Outcome, Repairer, SegmentRepair
from coordinator.segments.codes import Codes
from services.clock import Clock
from services.config.settings import Tuning
from services.logs import log

SEGMENTS_AT_ONCE = 8
RETRY_SECONDS = 10
"""When nothing has changed, what could not be mended is tried again this often."""
REQUEUE_SECONDS = 30
"""A long background pass stops this often, to put newly endangered segments first."""
HISTORY = 50


@dataclass(frozen=True)
class Repaired:
    rebuilt_bytes: int
    in_rack_bytes: int
    cross_rack_bytes: int
    cross_cluster_bytes: int
    disk_read_bytes: int
    seconds: float
    unrecoverable_segments: int
    rebuilt_chunks: int
    moved_bytes: int
    failed_segments: int


class Healer:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        lease: Lease,
        inventory: Inventory,
        repairer: Repairer,
        rehome: Callable[[], Awaitable[bool]],
        metrics: Metrics,
        jobs: Jobs,
        tuning: Tuning,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._lease, self._inventory, self._repairer = lease, inventory, repairer
        self._rehome, self._metrics, self._jobs = rehome, metrics, jobs
        self._tuning, self._clock = tuning, clock
        self.moved_bytes = self.rebuilt_bytes = 0
        """By all passes so far."""
        self._turn = asyncio.Lock()
        self._last_seen: object = None
        self._last_pass = 0.0
        self._free_at = 0.0

    async def repair(self) -> Repaired:
        """Find everything that is missing and rebuild it, taking nodes that are down as lost."""
        membership = self._membership
        async with self._turn:
            started = self._clock.monotonic()
            await membership.greet(m.row.id for m in membership.in_service())
            await self._inventory.survey_all()
            while await self._rehome():
                pass
            return await self._pass(self._silent(), lambda: True, started)

    async def mend(self, gone: Collection[str]) -> Repaired:
        """One pass over what is already known to be lost or away."""
        async with self._turn:
            return await self._pass(gone, lambda: True, self._clock.monotonic())

    async def step(self) -> bool:
        """One background pass, if anything has changed. True if it stopped short."""
        now = self._clock.monotonic()
        grace = self._tuning.grace_seconds
        gone = [
            node
            for node in self._silent()
            if now - (member := self._membership.members[node]).down_since > grace
            or member.row.role != ACTIVE
        ]
        counts = await self._catalog.read(lambda s: (s.number(MISSING), s.number(MISPLACED)))
        changes = self._membership.changes
        if (gone, counts, changes) == self._last_seen and now - self._last_pass < RETRY_SECONDS:
            return False

        def go_on() -> bool:
            fresh = (
                self._clock.monotonic() - now < REQUEUE_SECONDS
                and changes == self._membership.changes
            )
            return fresh and self._lease.leads

        async with self._turn:
            await self._pass(gone, go_on, now)
        self._last_pass = self._clock.monotonic()
        self._last_seen = (gone, counts, changes) if go_on() else None
        return not go_on()

    def _silent(self) -> list[str]:
        return [node for node, m in self._membership.members.items() if not m.answers]

    async def _pass(
        self, gone: Collection[str], go_on: Callable[[], bool], started: float
    ) -> Repaired:
        outcome, silent = Outcome(), self._silent()
        closed = [node for node in silent if self._membership.members[node].row.role == ACTIVE]
        queue = await self._catalog.read(lambda s: needs(s, self._codes, gone, silent, closed))
        remaining = iter(queue)

        async def work(job: Job) -> None:
            for need in remaining:
                # Segments that cannot be mended come first, and must not use up every pass.
                if (outcome.rebuilt_bytes or outcome.moved_bytes) and not go_on():
                    return
                self._membership.require_current()
                await SegmentRepair(self._repairer, need.segment, gone, outcome, self._pace).run()
                job.done_bytes += need.size_bytes
                await asyncio.sleep(0)  # A segment with nothing to do may not have waited at all.

        if queue:
            with self._jobs.track("repair", sum(need.size_bytes for need in queue)) as job:
                workers = [work(job) for _ in range(SEGMENTS_AT_ONCE)]
                for error in filter(None, await asyncio.gather(*workers, return_exceptions=True)):
                    raise error
        self._metrics.unrecoverable.set(outcome.unrecoverable_segments)
        result = _summary(outcome, self._clock.monotonic() - started)
        self.moved_bytes += result.moved_bytes
        self.rebuilt_bytes += result.rebuilt_bytes
        if result.rebuilt_bytes or result.moved_bytes:
            await self._catalog.write(lambda tx: _record(tx, result))
        if result.rebuilt_bytes or result.moved_bytes or result.unrecoverable_segments:
            log("repair", **vars(result))
        return result

    async def _pace(self, size_bytes: int) -> None:
        """The rate limit: book the bytes, and wait until they are due."""
        if rate := self._tuning.repair_rate:
            now = self._clock.monotonic()
            self._free_at = max(self._free_at, now) + size_bytes / rate
            await asyncio.sleep(self._free_at - now)


def _summary(outcome: Outcome, seconds: float) -> Repaired:
    traffic = outcome.traffic
    return Repaired(
        rebuilt_bytes=outcome.rebuilt_bytes,
        in_rack_bytes=traffic.in_rack_bytes,
        cross_rack_bytes=traffic.cross_rack_bytes,
        cross_cluster_bytes=traffic.cross_cluster_bytes,
        disk_read_bytes=traffic.disk_read_bytes,
        seconds=round(seconds, 3),
        unrecoverable_segments=outcome.unrecoverable_segments,
        rebuilt_chunks=outcome.rebuilt_chunks,
        moved_bytes=outcome.moved_bytes,
        failed_segments=outcome.failed_segments,
    )


def _record(tx: Transaction, result: Repaired) -> None:
    tx.put(RepairRow(tx.now, json.dumps(vars(result))))
    tx.delete(*sorted(tx.rows(RepairRow))[:-HISTORY])
