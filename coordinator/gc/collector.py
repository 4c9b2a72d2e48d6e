"""Giving space back. A chunk is deleted only by name, from the garbage table, and only once the
commit that put it there has been copied into the store: `recover` never finds a chunk gone."""

import asyncio
from contextlib import suppress

import sqlalchemy as sa

from coordinator.backup.shipper import SHIPPED
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ChunkRow, GarbageRow, SegmentRow
from coordinator.catalog.session import ID_BITS, Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import segments_in_use
from coordinator.cluster.membership import Membership
from coordinator.metrics import Metrics
from coordinator.segments.codes import drop_code_if_unused
from coordinator.segments.segment import CHUNKS_OF, copies_of, discard
from services.errors import NodeError
from services.faults.crash import crash_point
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


class Collector:
    def __init__(
        self, catalog: Catalog, membership: Membership, nodes: NodeClient, metrics: Metrics
    ) -> None:
        self._catalog, self._membership, self._nodes = catalog, membership, nodes
        self._metrics = metrics

    async def collect_dead(self) -> bool:
        """Turn a page of dead segments that nobody holds into garbage. True if there are more."""

        def unheld(session: Session) -> list[SegmentRow]:
            commit, held = segments_in_use(session)
            dead = session.rows(SegmentRow, _DEAD_BY, commit=commit, limit=PAGE + len(held))
            return [row for row in dead if row.id not in held][:PAGE]

        def change(tx: Transaction) -> bool:
            rows = unheld(tx)
            chunks = [c for row in rows for c in tx.rows(ChunkRow, CHUNKS_OF, segment=row.id)]
            tx.delete(*chunks)
            tx.delete(*rows)
            discard(tx, [copy for chunk in chunks for copy in copies_of(chunk)])
            for row in rows:
                drop_code_if_unused(tx, row)
            return len(rows) == PAGE

        if not await self._catalog.read(unheld):
            return False
        more = await self._catalog.write(change)
        crash_point("collect-committed")
        return more

    async def delete_garbage(self) -> int:
        """Have each prompt node delete a batch of its garbage. Returns how many chunks went."""
        nodes = [node for node, member in self._membership.members.items() if member.prompt]

        def look(session: Session) -> list[list[GarbageRow]]:
            before = session.counter(SHIPPED) + 1 << ID_BITS
            return [
                session.rows(GarbageRow, _DELETABLE, node=node, before=before) for node in nodes
            ]

        async def delete(rows: list[GarbageRow]) -> int:
            names: list[str] = []
            taken: list[GarbageRow] = []
            for row in rows:
                if len(names) + len(more := row.names.split()) > MAX_NAMES:
                    break
                names += more
                taken.append(row)
            with suppress(NodeError):
                await self._nodes.delete(rows[0].node, names)
                crash_point("collect-deleted")
                await self._catalog.write(lambda tx: tx.delete(*taken), urgent=False)
                self._metrics.deleted.inc(len(names))
                return len(names)
            return 0

        batches = await self._catalog.read(look)
        return sum(await asyncio.gather(*(delete(rows) for rows in batches if rows)))
