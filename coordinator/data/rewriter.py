"""Copying live bytes into a new segment and pointing their extents at it. Objects do not change.

Compaction and recoding are both this, with different choices of extents.
"""

import asyncio
import logging
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ExtentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.data.reader import Reader
from coordinator.errors import Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.codes import Pinned
from coordinator.segments.encoding import segment_buffer
from coordinator.segments.extents import count_extents
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.segment import MAX_SEGMENT_BYTES, NewSegment, register
from services.faults.crash import crash_point
from services.logs import log

READS_AT_ONCE = 8
MAX_EXTENTS = 4096
"""A batch takes no further segment once it has this many, to keep its commit short."""

_extents = sql(ExtentRow)
_IN_SEGMENT = Query(sa.select(_extents).where(_extents.c.segment == sa.bindparam("segment")))

Chooser = Callable[[Session, ExtentRow], bool]


class Rewritten(NamedTuple):
    taken: int
    """How many of the segments offered were dealt with, from the first on."""
    size_bytes: int
    unreadable: int


class Rewriter:
    """One batch at a time, outside the memory budget."""

    def __init__(
        self,
        catalog: Catalog,
        lease: Lease,
        reader: Reader,
        segments: SegmentWriter,
        metrics: Metrics,
    ) -> None:
        self._catalog, self._lease, self._metrics = catalog, lease, metrics
        self._reader, self._segments = reader, segments
        self._turn = asyncio.Lock()

    async def rewrite(
        self,
        pinned: Pinned,
        segments: Sequence[int],
        chosen: Chooser,
        worth: Callable[[set[int]], bool] = bool,
    ) -> Rewritten:
        """The chosen extents of as many of `segments` as fit in one, if those are `worth` it."""
        async with self._turn:
            with self._lease.hold() as hold:
                taken, runs = await self._catalog.read(lambda s: _batch(s, segments, chosen))
                if not worth({run.segment for run in runs}):
                    return Rewritten(taken, 0, 0)
                hold.keep(segments[:taken])
                buffer = segment_buffer(pinned.code, sum(run.length for run in runs))
                read = await self._read(runs, buffer)
                done = {run.segment for run in read}
                length = sum(run.length for run in read) if worth(done) else 0
                if length:
                    segment = hold.cover(self._lease.new_lasting_id())
                    new = await self._segments.store(pinned, segment, buffer, length, "move")
                    crash_point("rewrite-stored")
                    await self._catalog.write(lambda tx: _repoint(tx, new, read, chosen))
                    crash_point("rewrite-committed")
                    self._metrics.rewritten.inc(len(done))
        return Rewritten(taken, length, len({run.segment for run in runs} - done))

    async def _read(self, runs: list[ExtentRow], buffer: memoryview) -> list[ExtentRow]:
        """Fill the buffer with the runs of every segment that can be read, and return those."""
        remaining, unreadable = iter(runs), set()

        async def work() -> None:
            for run in remaining:
                try:
                    if run.segment not in unreadable:
                        into = buffer[run.position : run.position + run.length]
                        await self._reader.read_into(run, into, "move")
                except Unavailable as error:
                    unreadable.add(run.segment)
                    log("not rewritten", logging.WARNING, cause=str(error))

        await asyncio.gather(*(work() for _ in range(READS_AT_ONCE)))
        kept, at = [], 0
        for run in (run for run in runs if run.segment not in unreadable):
            if at != run.position:
                buffer[at : at + run.length] = buffer[run.position : run.position + run.length]
            kept.append(run._replace(position=at))
            at += run.length
        return kept


def _batch(
    session: Session, segments: Sequence[int], chosen: Chooser
) -> tuple[int, list[ExtentRow]]:
    """Runs of live bytes, each once however many extents share it. A run's position is the one
    that it will have in the new segment."""
    runs: list[ExtentRow] = []
    size = count = 0
    for taken, segment in enumerate(segments):
        extents = [
            e for e in session.rows(ExtentRow, _IN_SEGMENT, segment=segment) if chosen(session, e)
        ]
        own: list[ExtentRow] = []
        for extent in sorted(extents, key=lambda extent: extent.start):
            if own and extent.start <= own[-1].start + own[-1].length:
                reach = extent.start + extent.length - own[-1].start
                own[-1] = own[-1]._replace(length=max(own[-1].length, reach))
            else:
                own.append(extent)
        if count >= MAX_EXTENTS or size + sum(run.length for run in own) > MAX_SEGMENT_BYTES:
            return taken, runs
        count += len(extents)
        for run in own:
            runs.append(run._replace(position=size))
            size += run.length
    return len(segments), runs


def _repoint(tx: Transaction, new: NewSegment, runs: list[ExtentRow], chosen: Chooser) -> None:
    """Goes by the extents as they are now: some may have been deleted, copied or moved since."""
    by_segment: dict[int, list[ExtentRow]] = {}
    for run in runs:
        by_segment.setdefault(run.segment, []).append(run)
    old, moved = [], []
    for segment, own in by_segment.items():
        for extent in tx.rows(ExtentRow, _IN_SEGMENT, segment=segment):
            run = own[bisect_right(own, extent.start, key=lambda run: run.start) - 1]
            inside = run.start <= extent.start <= run.start + run.length - extent.length
            if inside and chosen(tx, extent):
                start = run.position + extent.start - run.start
                old.append(extent)
                moved.append(extent._replace(segment=new.row.id, start=start, code=new.row.base))
    register(tx, new, sum(extent.length for extent in moved))
    tx.put(*moved)
    count_extents(tx, old, -1)
