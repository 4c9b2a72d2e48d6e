"""Giving chunks new homes when the topology has changed. The healer then moves them there."""

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import CounterRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.segments.codes import Codes
from coordinator.segments.homes import rehome
from coordinator.segments.segment import SEGMENTS_AFTER

PAGE = 100
VERSION, CURSOR = "rehoming-version", "rehoming-cursor"
"""Counters: the placer whose homes are being given, and the last segment done, or DONE."""
DONE = -1


def rehoming_pending(session: Session, placer: Placer) -> bool:
    if session.counter(VERSION) == placer.version and session.counter(CURSOR) == DONE:
        return False
    return bool(session.rows(SegmentRow, SEGMENTS_AFTER, after=0, limit=1))


class Rehomer:
    def __init__(self, catalog: Catalog, codes: Codes, membership: Membership) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership

    async def step(self) -> bool:
        """One page of segments. True if there are more."""
        await self._membership.refresh()
        placer = self._membership.placer

        def cursor(session: Session) -> int:
            return session.counter(CURSOR) if session.counter(VERSION) == placer.version else 0

        def change(tx: Transaction) -> bool:
            if (after := cursor(tx)) == DONE:
                return False
            page = tx.rows(SegmentRow, SEGMENTS_AFTER, after=after, limit=PAGE)
            for row in page:
                rehome(tx, self._codes, placer, row.id)
            more = len(page) == PAGE
            tx.put(
                CounterRow(VERSION, placer.version),
                CounterRow(CURSOR, page[-1].id if more else DONE),
            )
            return more

        return await self._catalog.lookup(cursor) != DONE and await self._catalog.write(change)
