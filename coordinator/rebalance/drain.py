"""Emptying nodes so that they can be switched off."""

import asyncio
from dataclasses import dataclass

from coordinator.backup.shipper import Shipper
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    ACTIVE,
    DRAINED,
    DRAINING,
    BucketRow,
    ChunkRow,
    NodeRow,
    SegmentRow,
)
from coordinator.catalog.session import Session, Transaction
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.cluster.roster import as_topology, read_roster, save_nodes
from coordinator.errors import Conflict, NotFound, Unavailable
from coordinator.gc.collector import Collector
from coordinator.gc.sweeper import Sweeper
from coordinator.rebalance.recoder import codes_in
from coordinator.rebalance.rehoming import Rehomer
from coordinator.repair.healer import Healer
from coordinator.segments.codes import Codes
from coordinator.segments.homes import rehome
from coordinator.segments.segment import CHUNKS_ON
from rackcodes.errors import DoesNotFit
from services.clock import Clock
from services.faults.crash import crash_point
from services.logs import log
from services.protocol.chunk import holds_catalog

PATIENCE_SECONDS = 20
"""How long a drain goes on without moving anything before it says what is in its way."""
PAGE = 200


@dataclass(frozen=True)
class Drained:
    moved_bytes: int
    rebuilt_bytes: int
    seconds: float


class Drainer:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        rehomer: Rehomer,
        healer: Healer,
        shipper: Shipper,
        sweeper: Sweeper,
        collector: Collector,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._rehomer, self._healer, self._shipper = rehomer, healer, shipper
        self._sweeper, self._collector, self._clock = sweeper, collector, clock

    async def drain(self, target: str) -> Drained:
        """Return once the nodes of `target` hold nothing. If this is cut short they stay marked,
        and healing or a second call finishes the job."""
        healer, started = self._healer, self._clock.monotonic()
        # Background healing shares the work, so progress is taken from the healer's totals.
        before = progress = healer.moved_bytes, healer.rebuilt_bytes
        nodes = await self._catalog.write(lambda tx: self._mark(tx, target))
        crash_point("drain-marked")
        await self._membership.refresh()
        await self._membership.greet(nodes)
        deadline = self._clock.monotonic() + PATIENCE_SECONDS
        while True:
            while await self._rehomer.step():
                pass
            members = self._membership.members
            await healer.mend([node for node in nodes if not members[node].answers])
            await self.step()
            if any(members[node].row.role == ACTIVE for node in nodes):
                raise Conflict(f"the drain of {target} was undone")
            if all(members[node].row.role == DRAINED for node in nodes):
                break
            if progress != (healer.moved_bytes, healer.rebuilt_bytes):
                progress = healer.moved_bytes, healer.rebuilt_bytes
                deadline = self._clock.monotonic() + PATIENCE_SECONDS
            elif self._clock.monotonic() > deadline:
                trouble = self._membership.describe_trouble() or "downloads still use deleted data"
                raise Unavailable(f"{target} is not empty yet ({trouble}); run drain again later")
            await asyncio.sleep(0.3)
        await self._sweeper.sweep([node for node in nodes if members[node].answers])
        await self._shipper.ship()
        while await self._collector.delete_garbage():
            pass
        moved, rebuilt = healer.moved_bytes - before[0], healer.rebuilt_bytes - before[1]
        return Drained(moved, rebuilt, round(self._clock.monotonic() - started, 3))

    async def step(self) -> bool:
        """Clear away what moving chunks does not, and mark empty nodes as drained."""
        placer = self._membership.placer
        nodes = [n for n, m in self._membership.members.items() if m.row.role == DRAINING]
        if not nodes:
            return False

        def change(tx: Transaction) -> bool:
            left = {n: _first_chunks(tx, n) for n in nodes}
            empty = [
                row for row in read_roster(tx) if row.role == DRAINING and left.get(row.id) == []
            ]
            save_nodes(tx, [row._replace(role=DRAINED) for row in empty])
            stuck = False
            for chunk in (c for chunks in left.values() for c in chunks if c.home in nodes):
                row = tx.get(SegmentRow, chunk.segment)
                if row and not row.dead_at and not rehome(tx, self._codes, placer, row.id):
                    stuck |= holds_catalog(row.id)
            return stuck

        if await self._catalog.write(change):
            # The catalog's segments may be wider than the nodes that are left.
            await self._shipper.snapshot()
        while await self._collector.collect_dead():
            pass
        await self._membership.refresh()
        return False

    def _mark(self, tx: Transaction, target: str) -> list[str]:
        roster = read_roster(tx)
        nodes = _nodes_of(roster, target)
        staying = [row for row in roster if row.role == ACTIVE and row.id not in nodes]
        if not staying:
            raise Conflict(f"draining {target} would leave no node")
        placer = Placer(as_topology(staying))
        for bucket in tx.rows(BucketRow):
            for digest in {bucket.code, *codes_in(tx, bucket.name)}:
                try:
                    placer.homes(self._codes.load(tx, digest).code, 0)
                except DoesNotFit as error:
                    raise Conflict(
                        f"{target} cannot be drained: for bucket {bucket.name}, {error}. "
                        "Add nodes or recode the bucket first"
                    ) from None
        marked = [row for row in roster if row.id in nodes and row.role == ACTIVE]
        save_nodes(tx, [row._replace(role=DRAINING) for row in marked])
        log("drain", nodes=nodes)
        return nodes


def undrain(tx: Transaction, target: str) -> None:
    """Let nodes take data again, whether their drain has ended or not."""
    roster = read_roster(tx)
    nodes = _nodes_of(roster, target)
    save_nodes(tx, [row._replace(role=ACTIVE) for row in roster if row.id in nodes])


def _nodes_of(roster: list[NodeRow], target: str) -> list[str]:
    if nodes := [node.id for node in as_topology(roster).within(target)]:
        return nodes
    raise NotFound(f"there is no node, rack or cluster {target}")


def _first_chunks(session: Session, node: str) -> list[ChunkRow]:
    return session.rows(ChunkRow, CHUNKS_ON, node=node, segment=0, slot=0, limit=PAGE)
