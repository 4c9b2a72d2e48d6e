"""Holding the chunks that nothing names, in case it is the catalog that is wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import OrphanRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.segments.copies import discard
from coordinator.segments.segment import Copy
from services.clock import Clock
from services.logs import log
from services.protocol.chunk import ChunkName

HELD = "held-chunks"
"""The counter."""
PAGE = 1000

_orphans = sql(OrphanRow)
_FOUND_BY = Query(
    sa.select(_orphans)
    .where(_orphans.c.found <= sa.bindparam("time"))
    .order_by(_orphans.c.found)
    .limit(PAGE)
)
_ON_NODE = Query(sa.select(_orphans).where(_orphans.c.node == sa.bindparam("node")).limit(PAGE))


def hold_orphans(tx: Transaction, copies: Iterable[Copy]) -> int:
    """Returns how many were not held already."""
    rows = [OrphanRow(node, str(name), tx.now) for node, name in dict.fromkeys(copies)]
    new = [row for row in rows if not tx.get(OrphanRow, row.node, row.name)]
    tx.put(*new)
    tx.add(HELD, len(new))
    return len(new)


def forget_orphans(tx: Transaction, node: str, names: Iterable[str]) -> None:
    """These have been deleted. A sweep may have found them while they were waiting for that."""
    if tx.counter(HELD):
        rows = [row for name in dict.fromkeys(names) if (row := tx.get(OrphanRow, node, name))]
        tx.delete(*rows)
        tx.add(HELD, -len(rows))


@dataclass(frozen=True)
class Orphans:
    catalog: Catalog
    membership: Membership
    hold_seconds: float
    clock: Clock

    async def step(self) -> bool:
        """Let go of some whose time is up, or whose disk is short of space."""
        expired = self.clock.time() - self.hold_seconds
        short = [node for node, member in self.membership.members.items() if member.short_of_space]

        def due(session: Session) -> list[OrphanRow]:
            for node in short:
                if rows := session.rows(OrphanRow, _ON_NODE, node=node):
                    return rows
            return session.rows(OrphanRow, _FOUND_BY, time=expired)

        return await self._release(due)

    async def release_all(self) -> None:
        while await self._release(lambda session: session.page(OrphanRow, None, PAGE)):
            pass

    async def _release(self, choose: Callable[[Session], list[OrphanRow]]) -> bool:
        def change(tx: Transaction) -> int:
            rows = choose(tx)
            tx.delete(*rows)
            tx.add(HELD, -len(rows))
            discard(tx, [Copy(row.node, ChunkName.parse(row.name)) for row in rows])
            return len(rows)

        if not await self.catalog.read(choose):
            return False
        log("orphans released", chunks=await self.catalog.write(change))
        return True
