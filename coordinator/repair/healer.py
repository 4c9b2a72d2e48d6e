"""Working through the repair queue: by itself in the background, or when told to."""

import asyncio
import json
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from coordinator.catalog.rows import ACTIVE, RepairRow
from coordinator.catalog.session import Transaction
from coordinator.jobs import Job, Jobs
from coordinator.parts import Parts
from coordinator.rebalance.rehoming import rehome_some
from coordinator.repair.inventory import Inventory
from coordinator.repair.queue import MISPLACED, MISSING, needs
from coordinator.repair.segment_repair import Mender, Outcome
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
    def __init__(self, parts: Parts, inventory: Inventory, jobs: Jobs) -> None:
        self._parts, self._inventory, self._jobs = parts, inventory, jobs
        self.moved_bytes = self.rebuilt_bytes = 0
        """By all passes so far."""
        self._turn = asyncio.Lock()
        self._last_seen: object = None
        self._last_pass = 0.0
        self._free_at = 0.0

    async def repair(self) -> Repaired:
        """Find everything that is missing and rebuild it, taking nodes that are down as lost."""
        membership = self._parts.membership
        async with self._turn:
            started = time.monotonic()
            await membership.greet(m.row.id for m in membership.in_service())
            await self._inventory.survey_all()
            while await rehome_some(self._parts):
                pass
            return await self._pass(self._silent(), lambda: True, started)

    async def mend(self, gone: Collection[str]) -> Repaired:
        """One pass over what is already known to be lost or away."""
        async with self._turn:
            return await self._pass(gone, lambda: True, time.monotonic())

    async def step(self) -> bool:
        """One background pass, if anything has changed. True if it stopped short."""
        parts, now = self._parts, time.monotonic()
        grace = parts.settings.tuning.grace_seconds
        gone = [
            node
            for node in self._silent()
            if now - (member := parts.membership.members[node]).down_since > grace
            or member.row.role != ACTIVE
        ]
        counts = await parts.catalog.read(lambda s: (s.number(MISSING), s.number(MISPLACED)))
        changes = parts.membership.changes
        if (gone, counts, changes) == self._last_seen and now - self._last_pass < RETRY_SECONDS:
            return False

        def go_on() -> bool:
            fresh = time.monotonic() - now < REQUEUE_SECONDS and changes == parts.membership.changes
            return fresh and parts.presence.leads

        async with self._turn:
            await self._pass(gone, go_on, now)
        self._last_pass = time.monotonic()
        self._last_seen = (gone, counts, changes) if go_on() else None
        return not go_on()

    def _silent(self) -> list[str]:
        return [node for node, m in self._parts.membership.members.items() if not m.answers]

    async def _pass(
        self, gone: Collection[str], go_on: Callable[[], bool], started: float
    ) -> Repaired:
        parts, outcome, silent = self._parts, Outcome(), self._silent()
        closed = [node for node in silent if parts.membership.members[node].row.role == ACTIVE]
        queue = await parts.catalog.read(lambda s: needs(s, parts.codes, gone, silent, closed))
        remaining = iter(queue)

        async def work(job: Job) -> None:
            for need in remaining:
                # Segments that cannot be mended come first, and must not use up every pass.
                if (outcome.rebuilt_bytes or outcome.moved_bytes) and not go_on():
                    return
                parts.membership.require_current()
                await Mender(parts, need.segment, gone, outcome, self._pace).run()
                job.done_bytes += need.size_bytes
                await asyncio.sleep(0)  # A segment with nothing to do may not have waited at all.

        if queue:
            with self._jobs.track("repair", sum(need.size_bytes for need in queue)) as job:
                workers = [work(job) for _ in range(SEGMENTS_AT_ONCE)]
                for error in filter(None, await asyncio.gather(*workers, return_exceptions=True)):
                    raise error
        parts.metrics.unrecoverable.set(outcome.unrecoverable_segments)
        result = _summary(outcome, time.monotonic() - started)
        self.moved_bytes += result.moved_bytes
        self.rebuilt_bytes += result.rebuilt_bytes
        if result.rebuilt_bytes or result.moved_bytes:
            await parts.catalog.write(lambda tx: _record(tx, result))
        if result.rebuilt_bytes or result.moved_bytes or result.unrecoverable_segments:
            log("repair", **vars(result))
        return result

    async def _pace(self, size_bytes: int) -> None:
        """The rate limit: book the bytes, and wait until they are due."""
        if rate := self._parts.settings.tuning.repair_rate:
            now = time.monotonic()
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
    tx.put(RepairRow(time.time(), json.dumps(vars(result))))
    tx.delete(*sorted(tx.rows(RepairRow))[:-HISTORY])
