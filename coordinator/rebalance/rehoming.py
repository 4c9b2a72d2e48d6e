"""Giving chunks new homes when the topology has changed. The healer then moves them there."""

import sqlalchemy as sa

from coordinator.catalog.rows import LOST, CounterRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.placement import Placer
from coordinator.parts import Parts
from coordinator.segments.codes import Codes
from coordinator.segments.segment import copies_of, discard, found, load_segment
from rackcodes.errors import DoesNotFit

PAGE = 100
VERSION, CURSOR = "rehoming-version", "rehoming-cursor"
"""Counters: the placer whose homes are being given, and the last segment done, or DONE."""
DONE = -1

_segments = sql(SegmentRow)
SEGMENTS_AFTER = Query(
    sa.select(_segments)
    .where(_segments.c.id > sa.bindparam("after"))
    .order_by(_segments.c.id)
    .limit(sa.bindparam("limit"))
)


def rehome(tx: Transaction, codes: Codes, placer: Placer, segment_id: int) -> bool:
    """True if any of the segment's homes changed."""
    segment = load_segment(tx, codes, segment_id)
    if segment is None:
        return False
    try:
        homes = placer.homes(segment.pinned.code, segment_id, [c.home for c in segment.chunks])
    except DoesNotFit:
        return False
    moved = [chunk for chunk in segment.chunks if chunk.home != homes[chunk.slot]]
    discard(tx, [spare for chunk in moved for spare in copies_of(chunk)[1:]])
    changed = [chunk._replace(home=homes[chunk.slot], spare=0) for chunk in moved]
    tx.put(*(chunk if chunk.state == LOST else found(chunk) for chunk in changed))
    return bool(changed)


def rehoming_pending(session: Session, placer: Placer) -> bool:
    if session.counter(VERSION) == placer.version and session.counter(CURSOR) == DONE:
        return False
    return bool(session.rows(SegmentRow, SEGMENTS_AFTER, after=0, limit=1))


async def rehome_some(parts: Parts) -> bool:
    """One page of segments. True if there are more."""
    await parts.membership.refresh()
    placer = parts.membership.placer

    def cursor(session: Session) -> int:
        return session.counter(CURSOR) if session.counter(VERSION) == placer.version else 0

    def change(tx: Transaction) -> bool:
        if (after := cursor(tx)) == DONE:
            return False
        page = tx.rows(SegmentRow, SEGMENTS_AFTER, after=after, limit=PAGE)
        for row in page:
            rehome(tx, parts.codes, placer, row.id)
        more = len(page) == PAGE
        tx.put(
            CounterRow(VERSION, placer.version), CounterRow(CURSOR, page[-1].id if more else DONE)
        )
        return more

    return await parts.catalog.lookup(cursor) != DONE and await parts.catalog.write(change)
