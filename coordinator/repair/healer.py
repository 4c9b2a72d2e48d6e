"""Healing: by itself in the background, or when told to."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.audit.survey import Surveyor
from coordinator.backup.shipper import Shipper
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import QueueRow
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.repair.progress import Account, Progress, Repaired
from coordinator.repair.scheduler import LOOK_SECONDS, Scheduler
from coordinator.repair.triage import Triage
from coordinator.segments.queue import ANY_URGENCY, QueueState, Urgency
from services.clock import Clock

IDLE_SECONDS = 2

_queue = sql(QueueRow)
_ANY_READY = Query(
    sa.select(sa.literal(1))
    .where(_queue.c.state == QueueState.READY.value, _queue.c.queued <= sa.bindparam("queued"))
    .where(_queue.c.urgency.between(sa.bindparam("first"), sa.bindparam("last")))
    .limit(1)
)


@dataclass(frozen=True)
class Healer:
    catalog: Catalog
    membership: Membership
    surveyor: Surveyor
    triage: Triage
    scheduler: Scheduler
    progress: Progress
    shipper: Shipper
    rehome: Callable[[], Awaitable[bool]]
    """Gives a page of segments their homes, and says whether there are more."""
    heals: bool
    """Whether it rebuilds and moves unasked. It releases spares either way."""
    clock: Clock

    async def step(self) -> bool:
        if not await self.scheduler.advance(only_release=not self.heals):
            await self.triage.wait_for_work(IDLE_SECONDS)
        return True

    async def repair(self) -> Repaired:
        """Find everything that is missing and rebuild it, taking nodes that are down as lost."""
        members = self.membership.members
        with self.progress.account(claim=True) as account:
            await self.membership.greet(members)
            await self.surveyor.survey_all()
            await self.triage.record_standings([n for n, m in members.items() if not m.answers])
            while await self.rehome():
                pass
            await self.work_off(account)
            await self.release_spares()
        return await self.progress.enter(account)

    async def release_spares(self) -> int:
        """Delete now the spares that may go. Returns how many did."""
        with self.progress.account() as account:
            await self.shipper.ship()
            await self.work_off(account, only_release=True)
        return account.deleted_chunks

    async def work_off(self, account: Account, only_release: bool = False) -> None:
        """Give all that is in the queue now a turn, and further ones while those get somewhere."""
        await self.triage.review()
        while await self.triage.step():
            await self.scheduler.advance(only_release, wait=False)
        first, last = (Urgency.RELEASE,) * 2 if only_release else (ANY_URGENCY, Urgency.MOVE)
        values = {"first": int(first), "last": int(last), "queued": self.clock.time()}
        while not account.error:
            if await self.catalog.read(lambda session: session.number(_ANY_READY, **values)):
                await self.scheduler.advance(only_release)
            elif not await self.triage.step():
                await self.scheduler.settle()
                if not await self.catalog.read(
                    lambda session: session.number(_ANY_READY, **values)
                ):
                    break
        if account.error:
            raise account.error

    async def give_way(self) -> None:
        """Wait while lost chunks are being rebuilt."""

        def rebuilding(session: Session) -> bool:
            last = Urgency.RESPREAD - 1
            return bool(session.number(_ANY_READY, first=ANY_URGENCY, last=last, queued=math.inf))

        while (self.heals or self.progress.is_watched) and await self.catalog.lookup(rebuilding):
            await asyncio.sleep(LOOK_SECONDS)
