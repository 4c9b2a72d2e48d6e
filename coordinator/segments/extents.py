"""The bytes of an object or a part, as the catalog knows them: a list of extents or, for a
small object that is yet to be packed, an inline body.

A content id has one owner. Id 0 is the empty content. Copying makes new extents over the same
segments, and a segment lives as long as any extent lies in it.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import filterfalse
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.rows import BodyRow, ExtentRow, SegmentRow
from coordinator.catalog.seals import intact, is_intact, sealed
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.errors import DamagedRow, NotPacked
from coordinator.segments.lifetime import register, set_live_bytes
from coordinator.segments.segment import NewSegment
from services.protocol.chunk import holds_catalog

_extents = sql(ExtentRow)
_mine = _extents.c.content == sa.bindparam("content")
_ALL = Query(sa.select(_extents).where(_mine).order_by(_extents.c.position))
_first = sa.select(sa.func.max(_extents.c.position)).where(
    _mine, _extents.c.position <= sa.bindparam("start")
)
_WITHIN = Query(
    sa.select(_extents)
    .where(_mine, _extents.c.position >= _first.correlate(None).scalar_subquery())
    .where(_extents.c.position < sa.bindparam("stop"))
    .order_by(_extents.c.position)
)
IN_SEGMENT = Query(sa.select(_extents).where(_extents.c.segment == sa.bindparam("segment")))


class Written(NamedTuple):
    """Bytes of a body that are durable in a new segment."""

    segment: NewSegment
    start: int
    length: int


Received = Sequence[Written] | bytes
"""A body as `Writer.receive` leaves it: in segments, or else to be kept inline."""


def attach(tx: Transaction, bucket: str, received: Received) -> int:
    """Enter a body as new content in `bucket`."""
    if not received:
        return 0
    content, position = tx.new_id(), 0
    if isinstance(received, bytes):
        tx.put(sealed(BodyRow(content, bucket, b"", 0, received)))
        return content
    for segment, start, length in received:
        register(tx, segment, length)
        row = segment.row
        tx.put(sealed(ExtentRow(content, position, row.id, start, length, bucket, row.base)))
        position += length
    return content


def locate(session: Session, content: int, start: int, stop: int) -> list[ExtentRow] | bytes:
    """The extents that make up exactly the bytes from `start` up to `stop`, or those bytes."""
    if start >= stop:
        return []
    rows = session.rows(ExtentRow, _WITHIN, content=content, start=start, stop=stop)
    if not rows and (body := session.get(BodyRow, content)) and stop <= len(intact(body).data):
        return body.data[start:stop]
    extents = []
    for row in map(intact, rows):
        first, end = max(start, row.position), min(stop, row.position + row.length)
        skipped = first - row.position
        extents.append(row._replace(position=first, start=row.start + skipped, length=end - first))
    if sum(extent.length for extent in extents) != stop - start:
        raise DamagedRow(f"the catalog does not hold all the extents of content {content}")
    return extents


def extents_of(session: Session, content: int, start: int, stop: int) -> list[ExtentRow]:
    """As `locate`, for those whom only extents will do. See `InlineBodies.once_packed`."""
    if isinstance(found := locate(session, content, start, stop), bytes):
        raise NotPacked("the object is replaced faster than it is packed into a segment; try again")
    return found


def share(tx: Transaction, bucket: str, extents: Iterable[ExtentRow]) -> int:
    """New content in `bucket` made of these extents, read in this transaction. No data moves.

    If the bucket has another code, background work recodes them.
    """
    rows = [extent._replace(bucket=bucket, wanted=b"") for extent in extents]
    count_extents(tx, rows, +1)
    return _put_end_to_end(tx, rows)


def join(tx: Transaction, contents: Iterable[int]) -> int:
    """One content in place of these, end to end. Their owners must not release them."""
    old = [intact(row) for content in contents for row in tx.rows(ExtentRow, _ALL, content=content)]
    tx.delete(*old)
    return _put_end_to_end(tx, old)


def want_code(tx: Transaction, content: int, code: bytes) -> None:
    """Have background work bring this content to a code, whatever its bucket's is."""
    tx.put(*(row._replace(wanted=code) for row in tx.rows(ExtentRow, _ALL, content=content)))
    if body := tx.get(BodyRow, content):
        tx.put(body._replace(wanted=code))


def release(tx: Transaction, content: int) -> None:
    """Its owner is gone. Readers that hold its segments finish undisturbed.

    A damaged extent may have any segment and length, so that segment is counted afresh.
    """
    if content:
        rows = tx.rows(ExtentRow, _ALL, content=content)
        tx.delete(*rows)
        if not rows:
            tx.delete(BodyRow(content, "", b"", 0, b""))
        count_extents(tx, filter(is_intact, rows), -1)
        for damaged in filterfalse(is_intact, rows):
            if (row := tx.get(SegmentRow, damaged.segment)) and not holds_catalog(row.id):
                set_live_bytes(tx, row, bytes_in_extents(tx, row.id))


def bytes_in_extents(session: Session, segment: int) -> int:
    """At least 1 for each, whatever its length says."""
    return sum(max(1, e.length) for e in session.rows(ExtentRow, IN_SEGMENT, segment=segment))


def count_extents(tx: Transaction, extents: Iterable[ExtentRow], sign: int) -> None:
    """Add these extents to their segments' live bytes, or take them away."""
    lengths: Counter[int] = Counter()
    for extent in extents:
        lengths[extent.segment] += extent.length
    for segment, length in lengths.items():
        if row := tx.get(SegmentRow, segment):
            set_live_bytes(tx, row, row.live_bytes + sign * length)


def _put_end_to_end(tx: Transaction, extents: Iterable[ExtentRow]) -> int:
    content, position, rows = tx.new_id(), 0, []
    for extent in extents:
        rows.append(sealed(extent._replace(content=content, position=position)))
        position += extent.length
    tx.put(*rows)
    return content if rows else 0
