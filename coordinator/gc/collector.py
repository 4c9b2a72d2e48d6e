"""Giving back the space of dead segments.

A chunk is deleted only by name, from the garbage table, and only once the commit that put it there
has been copied into the store: `recover` never finds a chunk gone. No copy of a segment that is in
the catalog is deleted here; `coordinator.repair.spares` does that.
"""

import asyncio
import logging
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from coordinator.backup.shipper import Shipper
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    BackupRow,
    ChunkRow,
    GarbageRow,
    SegmentRow,
    SpareRow,
)
from coordinator.catalog.session import ID_BITS, SHIPPED, Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease, segments_in_use
from coordinator.cluster.membership import Membership
from coordinator.gc.orphans import forget_orphans
from coordinator.metrics import Metrics
from coordinator.segments.codes import drop_code_if_unused
from coordinator.segments.copies import discard, keep_as_spares
from coordinator.segments.extents import bytes_in_extents
from coordinator.segments.lifetime import COLLECTED, set_live_bytes
from coordinator.segments.queue import CHUNKS_OF, enqueue
from coordinator.segments.segment import SPARES_OF, Copy, copy_of
from services.errors import NodeError, Refused, Unreachable
from services.faults.crash import crash_point
from services.logs import log
from services.protocol.chunk import ChunkName
from services.protocol.node_client import NodeClient
from services.protocol.wire import MAX_NAMES

PAGE = 100

_segments, _garbage = sql(SegmentRow), sql(GarbageRow)
_dead = sa.text("dead_at > 0")
DEAD_COUNT = Query(sa.select(sa.func.count()).select_from(_segments).where(_dead))
_DEAD_BY = Query(
    sa.select(_segments)
    .where(_dead, _segments.c.dead_at <= sa.bindparam("commit"))
    .order_by(_segments.c.dead_at)
    .limit(sa.bindparam("limit"))
)
_DELETABLE = Query(
    sa.select(_garbage)
    .where(_garbage.c.node == sa.bindparam("node"), _garbage.c.id < sa.bindparam("before"))
    .order_by(_garbage.c.id)
    .limit(PAGE)
)


@dataclass(frozen=True)
class _Batch:
    """One node's garbage, for one request."""

    node: str
    rows: list[GarbageRow]
    names: list[str]
    spares: list[Copy]
    """Listed as garbage, but of segments that are in the catalog."""


@dataclass(frozen=True)
class Collector:
    catalog: Catalog
    membership: Membership
    lease: Lease
    nodes: NodeClient
    shipper: Shipper
    metrics: Metrics

    async def flush(self) -> int:
        """Give back now the space of all that is dead. Returns how many chunks went."""
        deleted = await self._delete_all()  # Shipping may need the room.
        await self.lease.beat()
        while await self.collect_dead():
            pass
        await self.shipper.ship()
        return deleted + await self._delete_all()

    async def ship(self) -> None:
        """As `Shipper.ship`. On full disks each backup also frees some of what is dead, since a run
        of deletes could otherwise take the room that is needed to free anything."""
        if not any(member.short_of_space for member in self.membership.members.values()):
            await self.shipper.ship()
            return
        await self.lease.beat()
        await self.collect_dead()
        await self.shipper.ship()
        await self.delete_garbage()

    async def collect_dead(self) -> bool:
        """Turn a page of dead segments that nobody holds into garbage. True if there are more."""
        if not await self.catalog.read(_unheld):
            return False
        more = await self.catalog.write(_collect)
        crash_point("collect-committed")
        return more

    async def delete_garbage(self) -> bool:
        """Have each prompt node delete a batch of its garbage. True if any did."""
        return bool(await self._delete_batches())

    async def _delete_all(self) -> int:
        deleted = 0
        while done := await self._delete_batches():
            deleted += sum(len(batch.names) for batch in done)
        return deleted

    async def _delete_batches(self) -> list[_Batch]:
        nodes = [node for node, member in self.membership.members.items() if member.prompt]
        batches = await self.catalog.read(lambda s: [b for n in nodes if (b := _batch(s, n))])
        done = await asyncio.gather(*map(self._delete, batches))
        return [batch for batch, succeeded in zip(batches, done, strict=True) if succeeded]

    async def _delete(self, batch: _Batch) -> bool:
        def finish(tx: Transaction) -> None:
            tx.delete(*batch.rows)
            forget_orphans(tx, batch.node, batch.names)
            discard(tx, keep_as_spares(tx, batch.spares))

        try:
            await self.nodes.delete(batch.node, batch.names)
        except (Unreachable, Refused):
            return False
        except NodeError as error:
            return await self._get_past(batch, error)
        crash_point("collect-deleted")
        await self.catalog.write(finish, urgent=False)
        self.metrics.deleted.inc(len(batch.names))
        return True

    async def _get_past(self, batch: _Batch, error: NodeError) -> bool:
        """A file that cannot be deleted goes to the back, so that it holds up no other."""
        if len(batch.rows) > 1:
            for row in batch.rows:
                await self._delete(await self.catalog.read(partial(_batch_of, rows=[row])))
            return False
        log("not deleted", logging.WARNING, node=batch.node, cause=str(error))

        def put_back(tx: Transaction) -> None:
            tx.delete(*batch.rows)
            tx.put(batch.rows[0]._replace(id=tx.new_id()))

        await self.catalog.write(put_back, urgent=False)
        return False


def _unheld(session: Session) -> list[SegmentRow]:
    commit, held = segments_in_use(session)
    dead = session.rows(SegmentRow, _DEAD_BY, commit=commit, limit=PAGE + len(held))
    return [row for row in dead if row.id not in held][:PAGE]


def _collect(tx: Transaction) -> bool:
    rows, copies = _unheld(tx), []
    for row in rows:
        # Its count of live bytes is a belief too.
        if live_bytes := row.size if tx.get(BackupRow, row.id) else bytes_in_extents(tx, row.id):
            set_live_bytes(tx, row, live_bytes)
            continue
        chunks = tx.rows(ChunkRow, CHUNKS_OF, segment=row.id)
        spares = tx.rows(SpareRow, SPARES_OF, segment=row.id)
        tx.delete(*chunks)
        tx.delete(*spares)
        tx.delete(row)
        drop_code_if_unused(tx, row)
        copies += [*map(copy_of, chunks), *map(copy_of, spares)]
    discard(tx, copies)
    enqueue(tx, (row.id for row in rows))
    tx.add(COLLECTED, len(rows))
    return len(rows) == PAGE


def _batch(session: Session, node: str) -> _Batch | None:
    before = session.counter(SHIPPED) + 1 << ID_BITS
    rows = session.rows(GarbageRow, _DELETABLE, node=node, before=before)
    return _batch_of(session, rows) if rows else None


def _batch_of(session: Session, rows: list[GarbageRow]) -> _Batch:
    """As many of them as one request takes."""
    batch = _Batch(rows[0].node, [], [], [])
    for row in rows:
        names = row.names.split()
        if len(batch.names) + len(batch.spares) + len(names) > MAX_NAMES:
            break
        batch.rows.append(row)
        for name in map(ChunkName.parse, names):
            if session.get(ChunkRow, name.segment, name.slot):
                batch.spares.append(Copy(row.node, name))
            else:
                batch.names.append(str(name))
    return batch
