"""Merging segments that are under half full or mostly dead.

Small ones are merged as soon as there are a few. Middling ones wait until they fill a segment, so
a byte is not copied again for every few that come after it.

Where disks are short of space it first takes those that have any dead bytes worth having, writes to
the nodes' reserves, and frees each batch before it starts the next. Only once clients' writes are
refused does it take damaged segments too, or settle for less than full protection.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    ACTIVE,
    LOST,
    MOSTLY_DEAD,
    PARTLY_DEAD,
    ChunkRow,
    ExtentRow,
    SegmentRow,
)
from coordinator.catalog.seals import is_intact
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.data.rewriter import MAX_EXTENTS, Rewriter
from coordinator.errors import TooFewNodes, Unavailable
from coordinator.gc.collector import Collector
from coordinator.segments.codes import Codes
from coordinator.segments.lifetime import is_partly_dead
from coordinator.segments.queue import CHUNKS_OF
from coordinator.segments.segment import LAST_SEGMENT, MAX_SEGMENT_BYTES, SMALL_SEGMENT_BYTES
from rackcodes.code import Code
from services.clock import Clock
from services.logs import log

PAGE = 256
WORTH_SEGMENTS = 8
WORTH_DEAD_BYTES = 64 * 1024
"""A batch is worth a new segment if it has that many segments, or frees this much."""
BUSY_SHARE = 0.1
"""Of the time, while clients are reading or writing and few segments wait."""
BACKLOG_SEGMENTS = 512
"""The share grows with the square of those that wait, and with this many it rests no more."""
CHUNK_MARGIN_BYTES = 16 * 1024
"""For a chunk's head, its last block and its directory."""

_segments = sql(SegmentRow)
_SPARSE_AFTER = Query(
    sa.select(_segments)
    .where(sa.text("sparse > 0"), _segments.c.sparse == sa.bindparam("sparse"))
    .where(
        sa.tuple_(_segments.c.base, _segments.c.id)
        > sa.tuple_(
            sa.bindparam("base", type_=sa.LargeBinary), sa.bindparam("id", type_=sa.BigInteger)
        )
    )
    .order_by(_segments.c.base, _segments.c.id)
    .limit(PAGE)
)
_waiting = (
    sa.select(sa.literal(1))
    .select_from(_segments)
    .where(sa.text("sparse > 0"), _segments.c.sparse == MOSTLY_DEAD)
)
_WAITING = Query(
    sa.select(sa.func.count()).select_from(
        _waiting.limit(sa.bindparam("limit")).subquery("page_of_segments")
    )
)
_lying_in = sa.select(sa.literal(1)).where(sql(ExtentRow).c.segment == sa.bindparam("segment"))
_EXTENT_COUNT = Query(
    sa.select(sa.func.count()).select_from(
        _lying_in.limit(sa.bindparam("limit")).subquery("page_of_extents")
    )
)


def segments_waiting(session: Session, limit: int) -> int:
    return session.number(_WAITING, limit=limit)


class _Cursor(NamedTuple):
    sparse: int
    base: bytes = b""
    id: int = 0


class _Page(NamedTuple):
    """Sparse segments of one code."""

    rows: list[SegmentRow]
    crowded: list[int]
    """Small, but with as many extents as a segment is given."""
    end: _Cursor


@dataclass(frozen=True)
class Compactor:
    catalog: Catalog
    codes: Codes
    membership: Membership
    lease: Lease
    rewriter: Rewriter
    collector: Collector
    clock: Clock

    async def step(self) -> None:
        await self.compact(eager=False)

    async def compact(self, eager: bool = True) -> int:
        """One round over all sparse segments. Returns how many were merged."""
        merged = 0
        short = {node for node, m in self.membership.members.items() if m.short_of_space}
        try:
            for sparse in (MOSTLY_DEAD, PARTLY_DEAD) if short else ():
                async for count in self._batches(sparse, eager, short):
                    merged += count
            async for count in self._batches(MOSTLY_DEAD, eager, set()):
                merged += count
        except Unavailable as error:
            log("not compacted", logging.WARNING, cause=str(error))
        return merged

    async def _batches(self, sparse: int, eager: bool, short: set[str]) -> AsyncIterator[int]:
        """Yields how many each batch merged. With nodes that are `short`, only their segments."""
        after, last_resort = _Cursor(sparse), bool(short) and self.membership.out_of_space
        frees_bytes = is_partly_dead if short else _is_mostly_dead
        while eager or self.lease.leads:
            started = self.clock.monotonic()
            if not (
                page := await self.catalog.read(
                    partial(self._next, after=after, short=short, last_resort=last_resort)
                )
            ):
                return
            rows, crowded, after = page
            if crowded:
                await self.catalog.write(partial(_count_as_full, segments=crowded), urgent=False)
            fill = sum(map(_bytes_to_copy, rows)) >= MAX_SEGMENT_BYTES
            if not (eager or short or fill):
                rows = [r for r in rows if r.size < SMALL_SEGMENT_BYTES or _is_mostly_dead(r)]
            dead = {row.id: row.size - row.live_bytes for row in rows if frees_bytes(row)}
            many = len(rows) >= (2 if eager or short else WORTH_SEGMENTS)
            if not (many or fill) and sum(dead.values()) < WORTH_DEAD_BYTES:
                continue
            pinned = await self.catalog.lookup(partial(self.codes.load, code_digest=after.base))
            ids, worth = [row.id for row in rows], partial(_gains, with_dead_bytes=set(dead))
            room = self._room(pinned.code) if short else None
            try:
                done = await self.rewriter.rewrite(
                    pinned, ids, lambda *_: True, worth, room, last_resort
                )
            except TooFewNodes as error:  # Another code may need fewer.
                log("not compacted", logging.WARNING, cause=str(error))
                after = after._replace(id=LAST_SEGMENT)
                continue
            after = after._replace(id=ids[done.taken - 1])
            if not done.size_bytes:
                continue
            yield done.taken - done.unreadable
            if short:
                await self.collector.flush()
                await self.membership.greet(
                    n for n, m in self.membership.members.items() if m.prompt
                )
            elif not eager and self.lease.busy:
                await self._rest(self.clock.monotonic() - started)

    async def _rest(self, worked_seconds: float) -> None:
        waiting = await self.catalog.lookup(partial(segments_waiting, limit=BACKLOG_SEGMENTS))
        share = max(BUSY_SHARE, (waiting / BACKLOG_SEGMENTS) ** 2)
        await asyncio.sleep(worked_seconds * (1 / share - 1))

    def _next(
        self, session: Session, after: _Cursor, short: set[str], last_resort: bool
    ) -> _Page | None:
        """Segments that are not whole are left to repair, if that can have the room."""
        page = session.rows(SegmentRow, _SPARSE_AFTER, **after._asdict())
        if not page:
            return None
        page = [row for row in page if row.base == page[0].base]
        members = self.membership.members

        def wanted(row: SegmentRow) -> bool:
            chunks = session.rows(ChunkRow, CHUNKS_OF, segment=row.id)
            if short and not (is_partly_dead(row) and any(c.node in short for c in chunks)):
                return False
            return last_resort or all(
                c.state != LOST and c.node in members and members[c.node].reliable for c in chunks
            )

        rows, crowded, size_bytes = [], [], 0
        for row in page:
            if not (short or _is_mostly_dead(row)) and _is_crowded(session, row):
                crowded.append(row.id)
            elif is_intact(row) and wanted(row):
                rows.append(row)
                if (size_bytes := size_bytes + _bytes_to_copy(row)) >= MAX_SEGMENT_BYTES:
                    break
        return _Page(rows, crowded, _Cursor(after.sparse, row.base, row.id))

    def _room(self, code: Code) -> int:
        """The largest segment that fits into what compaction may use of the reserves. Others can
        stand in for the tightest few nodes."""
        members = [
            m for m in self.membership.members.values() if m.reliable and m.row.role == ACTIVE
        ]
        rooms = sorted(r.free_bytes - r.reserve_bytes // 4 for m in members if (r := m.report))
        room = rooms[len(rooms) // 8] - CHUNK_MARGIN_BYTES if rooms else 0
        return max(0, room) * code.data_symbols // code.alpha


def _is_crowded(session: Session, row: SegmentRow) -> bool:
    return session.number(_EXTENT_COUNT, segment=row.id, limit=MAX_EXTENTS) == MAX_EXTENTS


def _count_as_full(tx: Transaction, segments: list[int]) -> None:
    """Until an extent next comes or goes."""
    for segment in segments:
        if (row := tx.get(SegmentRow, segment)) and row.sparse and not _is_mostly_dead(row):
            tx.put(row._replace(sparse=PARTLY_DEAD if is_partly_dead(row) else 0))


def _is_mostly_dead(row: SegmentRow) -> bool:
    return 2 * row.live_bytes < row.size


def _bytes_to_copy(row: SegmentRow) -> int:
    """At most. Its live bytes count once for each object that shares them."""
    return min(row.live_bytes, row.size)


def _gains(batch: set[int], with_dead_bytes: set[int]) -> bool:
    """A small segment rewritten alone is as small as before, and would come up again for ever."""
    return len(batch) > 1 or not batch.isdisjoint(with_dead_bytes)
