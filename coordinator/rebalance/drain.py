"""Emptying nodes so that they can be switched off."""

import asyncio
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.backup.snapshots import Snapshotter
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    ACTIVE,
    DRAINED,
    DRAINING,
    BucketRow,
    ChunkRow,
    NodeRow,
    SegmentRow,
    SpareRow,
)
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.cluster.roster import as_topology, read_roster, save_nodes
from coordinator.errors import Conflict, NotFound, Unavailable
from coordinator.gc.collector import Collector
from coordinator.gc.sweeper import Sweeper
from coordinator.rebalance.recoder import codes_in, codes_wanted
from coordinator.rebalance.rehoming import Rehomer
from coordinator.repair.healer import Healer
from coordinator.repair.progress import Account
from coordinator.repair.triage import review_queue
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

_ANY_SPARE_ON = Query(
    sa.select(sa.literal(1)).where(sql(SpareRow).c.node == sa.bindparam("node")).limit(1)
)


@dataclass(frozen=True)
class Drained:
    moved_bytes: int
    rebuilt_bytes: int
    seconds: float


@dataclass(frozen=True)
class Drainer:
    catalog: Catalog
    codes: Codes
    membership: Membership
    rehomer: Rehomer
    healer: Healer
    snapshots: Snapshotter
    sweeper: Sweeper
    collector: Collector
    clock: Clock

    async def drain(self, target: str) -> Drained:
        """Return once the nodes of `target` hold nothing. If this is cut short they stay marked,
        and healing or a second call finishes the job."""
        members = self.membership.members
        with self.healer.progress.account() as account:
            nodes = await self.catalog.write(lambda tx: self._mark(tx, target))
            crash_point("drain-marked")
            await self.membership.refresh()
            await self.membership.greet(nodes)
            # Copies that nothing names would be switched off with the rest.
            await self.sweeper.sweep([node for node in nodes if members[node].answers])
            await self._empty(target, nodes, account)
        await self.collector.flush()
        seconds = round(self.clock.monotonic() - account.started, 3)
        return Drained(account.moved_bytes, account.rebuilt_bytes, seconds)

    async def step(self) -> None:
        """Clear away what moving chunks does not, and mark empty nodes as drained."""
        members, placer = self.membership.members, self.membership.placer
        nodes = [node for node, member in members.items() if member.row.role == DRAINING]
        if not nodes:
            return

        def change(tx: Transaction) -> bool:
            left = {node: _first_chunks(tx, node) for node in nodes}
            # To switch a node off is to delete its spares, so they must have been released.
            spared = {n for n in nodes if members[n].reliable and tx.number(_ANY_SPARE_ON, node=n)}
            draining = [row for row in read_roster(tx) if row.role == DRAINING]
            if empty := [
                row for row in draining if left.get(row.id) == [] and row.id not in spared
            ]:
                save_nodes(tx, [row._replace(role=DRAINED) for row in empty])
                review_queue(tx)
            stuck = False
            homed = {c.segment for chunks in left.values() for c in chunks if c.home in nodes}
            for segment in sorted(homed)[:PAGE]:
                row = tx.get(SegmentRow, segment)
                if row and not row.dead_at and not rehome(tx, self.codes, placer, segment):
                    stuck |= holds_catalog(segment)
            return stuck

        if await self.catalog.write(change):
            # The catalog's segments may be wider than the nodes that are left.
            await self.snapshots.take()
        while await self.collector.collect_dead():
            pass
        await self.membership.refresh()

    async def _empty(self, target: str, nodes: list[str], account: Account) -> None:
        members, done, deadline = self.membership.members, -1, 0.0
        while True:
            while await self.rehomer.step():
                pass
            await self.healer.work_off(account)
            await self.healer.release_spares()
            await self.step()
            roles = {members[node].row.role for node in nodes}
            if ACTIVE in roles:
                raise Conflict(f"the drain of {target} was undone")
            if roles == {DRAINED}:
                return
            so_far = account.moved_bytes + account.rebuilt_bytes + account.deleted_chunks
            if so_far > done:
                done, deadline = so_far, self.clock.monotonic() + PATIENCE_SECONDS
            elif self.clock.monotonic() > deadline:
                trouble = self.membership.describe_trouble() or "downloads still use deleted data"
                raise Unavailable(f"{target} is not empty yet ({trouble}); run drain again later")
            await asyncio.sleep(0.3)

    def _mark(self, tx: Transaction, target: str) -> list[str]:
        roster = read_roster(tx)
        nodes = _nodes_of(roster, target)
        staying = [row for row in roster if row.role == ACTIVE and row.id not in nodes]
        if not staying:
            raise Conflict(f"draining {target} would leave no node")
        placer = Placer(as_topology(staying))
        for bucket in tx.rows(BucketRow):
            for digest in codes_wanted(tx, bucket) | codes_in(tx, bucket):
                try:
                    placer.homes(self.codes.load(tx, digest).code, 0)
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
