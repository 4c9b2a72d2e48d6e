"""This coordinator's standing in the catalog: its epoch, its holds and its lease.

All three rest on one heartbeat. When that lapses, another coordinator closes its epochs, which
fences it: nothing that it had under way can enter the catalog afterwards.
"""

import asyncio
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import CLOSED, OPEN, CoordinatorRow, EpochRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.errors import Unavailable
from services.clock import Clock
from services.logs import log

EPOCH_SHIFT = 31
"""An id is its epoch, then a 30-bit count, then the bit that marks the catalog's segments."""
LASTING_FROM = 3 << (EPOCH_SHIFT - 3)
"""The last quarter of an epoch's counts is for `new_lasting_id`."""
TIME_ORIGIN = 1_700_000_000
"""Epochs are numbered by the clock, so that a catalog gone back in time does not reuse one."""

_epochs = sql(EpochRow)
_LATEST = Query(sa.select(sa.func.max(_epochs.c.id)))
OPEN_EPOCHS = Query(sa.select(_epochs).where(_epochs.c.state == OPEN))


def epoch_of(stamp: int) -> int:
    return stamp >> EPOCH_SHIFT


def worker_id(coordinator: str, number: int) -> str:
    """That of a further worker's lease. The first worker's is its coordinator's."""
    return f"{coordinator}/{number}"


def coordinator_of(lease_id: str) -> str:
    return lease_id.partition("/")[0]


def next_epoch(session: Session, now: float) -> int:
    return max(session.number(_LATEST) + 1, int(now) - TIME_ORIGIN)


def require_open(session: Session, stamps: Iterable[int]) -> None:
    """The fence. Call it in the transaction that enters chunks with these stamps."""
    for epoch in set(map(epoch_of, stamps)):
        row = session.get(EpochRow, epoch)
        if row is None or row.state != OPEN:
            raise Unavailable("this coordinator was silent for too long, and its write has lapsed")


def segments_in_use(session: Session) -> tuple[int, set[int]]:
    """A commit, and the only segments dead by then that some coordinator may still be using."""
    rows = session.rows(CoordinatorRow)
    held = {segment for row in rows for segment in msgpack.decode(row.holds, type=list[int])}
    return min((row.horizon for row in rows), default=0), held


@dataclass(eq=False)
class Hold:
    """Keeps segments from being collected, and the epochs of new chunks from being closed."""

    horizon: int | None
    """Until the holder knows its segments, it holds all that are alive at this commit."""
    segments: set[int] = field(default_factory=set)
    epochs: set[int] = field(default_factory=set)

    def keep(self, segments: Iterable[int]) -> None:
        """From now on, hold only these and those kept before."""
        self.segments.update(segments)
        self.horizon = None

    def cover(self, new_id: int) -> int:
        self.segments.add(new_id)
        self.epochs.add(epoch_of(new_id))
        return new_id


class Lease:
    def __init__(
        self,
        catalog: Catalog,
        lease_seconds: float,
        clock: Clock,
        name: str = "",
        rack: str = "",
        id: str = "",
    ) -> None:
        self._clock, self._place = clock, (name, rack)
        self.id = id or secrets.token_hex(8)
        self._is_first = coordinator_of(self.id) == self.id
        """Of a coordinator's workers, only the first leads, or fences its earlier run."""
        self.fenced_others = 0
        """How many lapsed coordinators this one has fenced. Each may have left orphans."""
        self._catalog, self._lease_seconds = catalog, lease_seconds
        self._holds: set[Hold] = set()
        self._epoch = self._count = self._lasting = 0
        self._leads_until = self._expires = self._judges_from = 0.0
        self._beating = asyncio.Lock()

    @property
    def leads(self) -> bool:
        """Whether this coordinator holds the lease on background work."""
        return self._clock.time() < self._leads_until

    @property
    def busy(self) -> bool:
        """Whether anything is being read or written."""
        return bool(self._holds)

    @contextmanager
    def hold(self, segments: Iterable[int] | None = None) -> Iterator[Hold]:
        """Without `segments`: enter it before looking them up, then call `keep`."""
        hold = Hold(self._catalog.head.commit if segments is None else None, set(segments or ()))
        self._holds.add(hold)
        try:
            yield hold
        finally:
            self._holds.discard(hold)

    def new_id(self, for_catalog: bool = False) -> int:
        """A segment id or a stamp. Pass it to `Hold.cover` before the next await."""
        self._count += 1
        if not self._epoch or self._count >= LASTING_FROM:
            raise Unavailable("this coordinator has no open epoch")
        return self._epoch << EPOCH_SHIFT | self._count << 1 | for_catalog

    def new_lasting_id(self) -> int:
        """An id for a rewritten segment, far from those of the short-lived ones that it replaces.

        Nodes shelve chunks by id, and a directory gives its blocks back only once it is empty.
        """
        self._lasting += 1
        if not self._epoch or self._lasting >= LASTING_FROM // 3:
            raise Unavailable("this coordinator has no open epoch")
        return self._epoch << EPOCH_SHIFT | (LASTING_FROM + self._lasting) << 1

    async def beat(self, new_epoch: bool = False, alone: bool = False) -> None:
        """Renew the lease and publish the holds. `alone` fences all other coordinators at once."""
        async with self._beating:
            horizons = [hold.horizon for hold in self._holds if hold.horizon is not None]
            horizon = min([self._catalog.head.commit, *horizons])
            holds = msgpack.encode(list({s for hold in self._holds for s in hold.segments}))
            in_use = {self._epoch}.union(*(hold.epochs for hold in self._holds))
            renew = new_epoch or self._count >> (EPOCH_SHIFT - 2) > 0

            def change(tx: Transaction) -> tuple[CoordinatorRow, int, list[str]]:
                now = tx.now
                # After a gap of its own, which may have been everyone's, it gives the others time.
                judges = self._judges_from <= now <= self._expires or not self._expires
                others = [row for row in tx.rows(CoordinatorRow) if row.id != self.id]
                lapsed = [
                    row
                    for row in others
                    if (alone and self._is_first and coordinator_of(row.id) != self.id)
                    or (judges and row.expires < now)
                ]
                tx.delete(*lapsed)
                alive = {row.id: row for row in others if row not in lapsed}
                leads = self._is_first and not any(row.leads for row in alive.values())
                mine = CoordinatorRow(
                    self.id,
                    now + self._lease_seconds,
                    horizon,
                    holds,
                    int(leads),
                    *self._place,
                    now,
                )
                tx.put(mine)
                still_open = False
                for epoch in tx.rows(EpochRow, OPEN_EPOCHS):
                    still_open |= epoch.id == self._epoch
                    if epoch.id not in in_use and epoch.coordinator not in alive:
                        tx.put(epoch._replace(state=CLOSED))
                current = self._epoch
                if renew or not still_open:
                    current = next_epoch(tx, now)
                    tx.put(EpochRow(current, self.id, OPEN))
                return mine, current, [row.id for row in lapsed]

            mine, epoch, lapsed = await self._catalog.write(change, urgent=False)
            if 0 < self._expires < mine.expires - self._lease_seconds:
                self._judges_from = mine.expires
            self._expires = mine.expires
            if epoch != self._epoch:
                self._epoch, self._count, self._lasting = epoch, 0, 0
            if mine.leads and not self.leads:
                log("took the lease on background work", coordinator=self.id)
            self._leads_until = mine.expires if mine.leads else 0.0
            if lapsed:
                self.fenced_others += len(lapsed)
                log("fenced lapsed coordinators", coordinators=lapsed)

    async def close_epoch(self) -> None:
        """Start a new epoch and close the last, unless writes under it are still going on."""
        await self.beat(new_epoch=True)
        await self.beat()

    async def leave(self) -> None:
        """Give up the lease at once, so that another coordinator need not wait for it."""
        self._leads_until = 0.0
        row = CoordinatorRow(self.id, 0.0, 0, b"", 0)
        await self._catalog.write(lambda tx: tx.delete(row), urgent=False)
