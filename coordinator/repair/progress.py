"""What repairs have done: for those who wait for them, the progress bar, and the history."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import RepairRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Totals
from coordinator.errors import StoreError
from coordinator.jobs import Job, Jobs
from coordinator.segments.queue import READY_BYTES, UNRECOVERABLE
from services.clock import Clock
from services.logs import log
from services.traffic import Tally

HISTORY = 50
ENTRY_SECONDS = 30
"""Background repair that goes on for longer enters the history this often."""


@dataclass
class Outcome:
    """Of one turn. The catalog's own segments are left out of all but `paced_bytes`."""

    on_progress: Callable[[int], None]
    """Told the bytes made so far. A chunk counts by the share of its plan that has arrived."""
    tally: Tally = field(default_factory=Tally)
    """Of rebuilding, failed attempts included."""
    rebuilt_bytes: int = 0
    rebuilt_chunks: int = 0
    moved_bytes: int = 0
    deleted_chunks: int = 0
    paced_bytes: int = 0
    """All that counts against the rate limit."""
    failed: bool = False
    """It is recoverable, but no node would take or send what was needed."""
    error: StoreError | None = None


@dataclass(eq=False)
class Account:
    """Of all the turns that ended while it was open."""

    started: float
    traffic: Totals = field(default_factory=Totals)
    rebuilt_bytes: int = 0
    rebuilt_chunks: int = 0
    moved_bytes: int = 0
    deleted_chunks: int = 0
    failed_segments: set[int] = field(default_factory=set)
    error: StoreError | None = None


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
    coordinator_bytes: int = 0
    """To and from the coordinator. It is in no rack or cluster, so they count as crossing both."""


class Progress:
    def __init__(self, catalog: Catalog, membership: Membership, jobs: Jobs, clock: Clock) -> None:
        self._catalog, self._membership, self._jobs, self._clock = catalog, membership, jobs, clock
        self._accounts: list[Account] = []
        self._claims = 0
        self._unclaimed: Account | None = None
        self._job: Job | None = None
        self._ended_bytes = 0
        """Of the job's turns that have ended."""
        self._under_way: dict[int, int] = {}
        """By segment, the bytes that its turn has made so far."""

    @property
    def is_watched(self) -> bool:
        return bool(self._accounts)

    @contextmanager
    def account(self, claim: bool = False) -> Iterator[Account]:
        """Whoever claims the turns enters them in the history, with `enter`."""
        self._accounts.append(account := Account(self._clock.monotonic()))
        self._claims += 1 if claim else 0
        try:
            yield account
        finally:
            self._accounts.remove(account)
            self._claims -= 1 if claim else 0
            if claim:
                self._end_job()

    async def working(self) -> None:
        """Chunks are being rebuilt or moved."""
        self._job = job = self._job or self._jobs.begin("repair", 0)
        if not self._claims:
            self._unclaimed = self._unclaimed or Account(self._clock.monotonic())
        ready_bytes = await self._catalog.lookup(lambda s: s.counter(READY_BYTES))
        job.total_bytes = self._ended_bytes + ready_bytes
        self._show()
        if self._unclaimed and self._clock.monotonic() - self._unclaimed.started > ENTRY_SECONDS:
            await self._enter_unclaimed()

    async def resting(self) -> None:
        self._end_job()
        await self._enter_unclaimed()

    def begin(self, segment: int, size_bytes: int) -> Outcome:
        """A turn that is to make `size_bytes`. It ends with `add`."""

        def on_progress(made_bytes: int) -> None:
            self._under_way[segment] = min(made_bytes, size_bytes)
            self._show()

        return Outcome(on_progress)

    def add(self, segment: int, size_bytes: int, outcome: Outcome) -> None:
        self._under_way.pop(segment, None)
        if self._job:
            self._ended_bytes += size_bytes
            self._show()
        accounts = list(self._accounts)
        if not self._claims and outcome.paced_bytes:
            self._unclaimed = self._unclaimed or Account(self._clock.monotonic())
            accounts.append(self._unclaimed)
        for account in accounts:
            account.traffic.add(outcome.tally, self._membership.peers)
            account.rebuilt_bytes += outcome.rebuilt_bytes
            account.rebuilt_chunks += outcome.rebuilt_chunks
            account.moved_bytes += outcome.moved_bytes
            account.deleted_chunks += outcome.deleted_chunks
            account.error = account.error or outcome.error
            if outcome.failed:
                account.failed_segments.add(segment)
            else:
                account.failed_segments.discard(segment)

    async def enter(self, account: Account) -> Repaired:
        """Sum it up, for the log and, if it changed anything, for the history."""
        traffic, relayed = account.traffic, account.traffic.coordinator_bytes
        far = relayed if len(self._membership.placer.topology.clusters) > 1 else 0
        result = Repaired(
            rebuilt_bytes=account.rebuilt_bytes,
            in_rack_bytes=traffic.in_rack_bytes,
            cross_rack_bytes=traffic.cross_rack_bytes + relayed,
            cross_cluster_bytes=traffic.cross_cluster_bytes + far,
            disk_read_bytes=traffic.disk_read_bytes,
            seconds=round(self._clock.monotonic() - account.started, 3),
            unrecoverable_segments=await self._catalog.lookup(lambda s: s.counter(UNRECOVERABLE)),
            rebuilt_chunks=account.rebuilt_chunks,
            moved_bytes=account.moved_bytes,
            failed_segments=len(account.failed_segments),
            coordinator_bytes=relayed,
        )
        if result.rebuilt_bytes or result.moved_bytes:
            await self._catalog.write(lambda tx: _record(tx, result))
        if result.rebuilt_bytes or result.moved_bytes or result.unrecoverable_segments:
            log("repair", **vars(result))
        return result

    def _end_job(self) -> None:
        """A repair that was asked for is one job, whatever pauses it has."""
        if self._job and not self._claims:
            self._jobs.end(self._job)
            self._job, self._ended_bytes = None, 0

    def _show(self) -> None:
        if job := self._job:
            job.done_bytes = min(job.total_bytes, self._ended_bytes + sum(self._under_way.values()))

    async def _enter_unclaimed(self) -> None:
        if account := self._unclaimed:
            self._unclaimed = None
            await self.enter(account)


def _record(tx: Transaction, result: Repaired) -> None:
    tx.put(RepairRow(tx.now, json.dumps(vars(result))))
    tx.delete(*sorted(tx.rows(RepairRow))[:-HISTORY])
