"""Putting commits on the nodes before a client is told of them.

The catalog commits first, and the nodes' logs then take all that they lack in one record, so they
never hold what the catalog does not. A log keeps a commit until the shipper has put it in a backup.
Whatever the logs cannot take is shipped at once instead.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

from coordinator.backup import journal
from coordinator.backup.holders import MIN_WIDTH, width_for
from coordinator.backup.log_writer import LogWriter
from coordinator.backup.records import Entry, entries_of
from coordinator.catalog.database import Catalog
from coordinator.catalog.history import Mark, passed_through
from coordinator.catalog.rows import BucketRow
from coordinator.catalog.session import COMMIT, SHIPPED, Session, Transaction
from coordinator.catalog.table import TABLES
from coordinator.cluster.membership import Membership
from coordinator.errors import DamagedRow, NotFound, TooFewNodes, Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.codes import Codes, Pinned
from coordinator.tasks import Tasks
from services.faults.crash import crash_point
from services.protocol import wire

T = TypeVar("T")

MAX_RECORD_BYTES = wire.MAX_LOG_BYTES // 4


class _Backlog(NamedTuple):
    shipped: int
    entries: list[Entry] | None
    """All that the nodes lack, or None if that cannot go into one record."""
    codes: list[Pinned]


@dataclass
class _Flush:
    """Requests that wait together."""

    buckets: set[str] = field(default_factory=set)
    waiters: list[asyncio.Future[None]] = field(default_factory=list)


class CommitLog:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        writer: LogWriter,
        ship: Callable[[], Awaitable[None]],
        metrics: Metrics,
        tasks: Tasks,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._writer, self._ship, self._tasks = writer, ship, tasks
        self._metrics = metrics
        self._width = MIN_WIDTH
        """That of the strongest code written to so far, since each commit builds on all before."""
        self._weighed: set[bytes] = set()
        self._logged = 0
        """Every commit up to this one is in the logs or in a backup."""
        self._settled = 0
        """So is every one that matters, up to this."""
        self._inherited = 0
        self._next: _Flush | None = None
        self._flushing = asyncio.Lock()

    def start(self) -> None:
        """Call it before this run's first commit."""
        self._inherited = self._catalog.head.commit

    async def require_holders(self) -> None:
        """Call it before a change, so that one which cannot be confirmed is not made."""
        if not self._writer.is_possible(self._width):
            await self._membership.ask_again(self._membership.members)
            if not self._writer.is_possible(self._width):
                self._metrics.refused_writes.inc()
                raise TooFewNodes(self._trouble("take a change"))

    async def confirm(self, bucket: str = "") -> None:
        """Return once every commit so far is on the nodes, as widely as this bucket's code
        promises, or else every bucket's. After `Unavailable` they are in the catalog only."""
        if self._next is None:
            self._next = _Flush()
            self._tasks.spawn(self._flush_next(self._next))
        self._next.buckets.add(bucket)
        self._next.waiters.append(done := asyncio.get_running_loop().create_future())
        await done

    async def write(self, change: Callable[[Transaction], T]) -> T:
        """As `Catalog.write`, for a change that a client will be told of."""
        await self.require_holders()
        try:
            result = await self._catalog.write(change)
        except NotFound:
            await self.confirm()  # An earlier try may have removed it, and not been confirmed.
            raise
        await self.confirm()
        return result

    async def confirm_seen(self, bucket: str, key: bytes = b"") -> None:
        """After a read of a key, or else of a bucket: no client sees what a loss could undo."""
        await self._confirm_any_with((bucket, key) if key else (bucket,), bucket)

    async def confirm_listed(self, row: type) -> None:
        """The same after a read of a whole table."""
        await self._confirm_any_with((TABLES[row].name,), "")

    async def _confirm_any_with(self, values: tuple[str | bytes, ...], bucket: str) -> None:
        catalog = self._catalog
        if catalog.knows_every_commit and catalog.head.commit <= self._settled:
            return

        # An earlier run has most likely logged its commits, and an outage must not hide them.
        is_stuck = self._settled < self._inherited and not self._writer.is_possible(self._width)
        excused = self._inherited if is_stuck else 0

        def look(session: Session) -> tuple[int, bool]:
            safe = max(self._logged, session.counter(SHIPPED))
            if not journal.mentions(session, safe):
                return session.counter(COMMIT), False
            return safe, journal.mentions(session, max(safe, excused), *values)

        self._settled, is_at_risk = await catalog.lookup(look)
        if is_at_risk:
            await self.confirm(bucket)

    async def _flush_next(self, flush: _Flush) -> None:
        async with self._flushing:
            self._next = None
            try:
                await self._flush(flush.buckets)
            except Exception as error:
                for waiter in flush.waiters:
                    if not waiter.done():
                        waiter.set_exception(error)
            else:
                for waiter in flush.waiters:
                    if not waiter.done():
                        waiter.set_result(None)
            finally:
                for waiter in flush.waiters:
                    waiter.cancel()

    async def _flush(self, buckets: Collection[str]) -> None:
        look = partial(self._backlog, head=self._catalog.head, buckets=buckets)
        backlog = await self._catalog.lookup(look)
        if await self._widen(backlog.codes):
            self._logged = 0
            backlog = await self._catalog.lookup(look)
        if backlog.entries == []:
            return
        if not self._writer.is_possible(self._width):
            raise Unavailable(self._trouble("confirm a change, which may yet take effect"))
        if backlog.entries and await self._writer.append(
            backlog.entries, backlog.shipped, self._width
        ):
            self._logged = backlog.entries[-1].commit
            crash_point("log-stored")
            return
        try:
            await self._ship()
        except TooFewNodes:
            raise Unavailable(
                self._trouble("confirm a change, which may yet take effect")
            ) from None

    def _backlog(self, session: Session, head: Mark, buckets: Collection[str]) -> _Backlog:
        if not passed_through(session, head):
            # A replica has taken over since the commit, and would show nothing left to log.
            raise Unavailable(f"the catalog has gone back, and lacks commit {head.commit}")
        latest, shipped = session.counter(COMMIT), session.counter(SHIPPED)
        safe, codes = max(self._logged, shipped), self._unweighed(session, buckets)
        commits = journal.commits_after(session, safe) if latest > safe else []
        if len(commits) != latest - safe or sum(len(c.changes) for c in commits) > MAX_RECORD_BYTES:
            # There are too many, or the catalog was recovered and has yet to store a snapshot.
            return _Backlog(shipped, None, codes)
        matter = any(commit.urgent for commit in commits)
        return _Backlog(shipped, entries_of(session, commits) if matter else [], codes)

    def _unweighed(self, session: Session, buckets: Collection[str]) -> list[Pinned]:
        named = [
            row for name in buckets if "\0" not in name and (row := session.get(BucketRow, name))
        ]
        rows = named if len(named) == len(buckets) else session.rows(BucketRow)
        codes = []
        for digest in sorted({row.code for row in rows} - self._weighed):
            with suppress(DamagedRow):  # Its objects can still be deleted.
                codes.append(self._codes.load(session, digest))
        return codes

    async def _widen(self, codes: list[Pinned]) -> bool:
        before = self._width
        for pinned in codes:
            self._width = max(self._width, await asyncio.to_thread(width_for, pinned.code))
            self._weighed.add(pinned.digest)
        return self._width > before

    def _trouble(self, verb: str) -> str:
        return f"too few nodes answer to {verb} ({self._membership.describe_trouble()})"
