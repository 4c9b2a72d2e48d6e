"""Copying live bytes into a new segment and pointing their extents at it. Objects do not change.

Compaction and recoding are both this, with different choices of extents.
"""

import asyncio
import logging
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, LOST, ChunkRow, ExtentRow
from coordinator.catalog.seals import is_intact, sealed
from coordinator.catalog.session import Session, Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.cluster.standing import read_outlook
from coordinator.data.reader import Reader
from coordinator.errors import Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.codes import Pinned
from coordinator.segments.deletion import Bar, may_delete
from coordinator.segments.encoding import segment_buffer
from coordinator.segments.extents import IN_SEGMENT, count_extents
from coordinator.segments.fanout import Replacing, SegmentWriter
from coordinator.segments.lifetime import register
from coordinator.segments.queue import CHUNKS_OF
from coordinator.segments.segment import MAX_SEGMENT_BYTES, NewSegment
from services.faults.crash import crash_point
from services.logs import log

READS_AT_ONCE = 8
MAX_EXTENTS = 4096
"""A batch takes no further segment once it has this many, to keep its commit short."""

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
        membership: Membership,
        lease: Lease,
        reader: Reader,
        segments: SegmentWriter,
        metrics: Metrics,
    ) -> None:
        self._catalog, self._lease, self._metrics = catalog, lease, metrics
        self._membership, self._reader, self._segments = membership, reader, segments
        self._turn = asyncio.Lock()

    async def rewrite(
        self,
        pinned: Pinned,
        segments: Sequence[int],
        chosen: Chooser,
        worth: Callable[[set[int]], bool] = bool,
        room_bytes: int | None = None,
        last_resort: bool = False,
    ) -> Rewritten:
        """The chosen extents of as many of `segments` as fit in one, if those are `worth` it.

        With `room_bytes`, disks are short of space: it takes that much at most, from the reserves.
        As a `last_resort` it may leave the data less protected than it is at home.
        """
        pressed, limit = room_bytes is not None, MAX_SEGMENT_BYTES
        if room_bytes is not None:
            limit = min(limit, room_bytes)
        async with self._turn:
            with self._lease.hold() as hold:
                taken, runs = await self._catalog.read(lambda s: _batch(s, segments, chosen, limit))
                if not worth({run.segment for run in runs}):
                    return Rewritten(taken, 0, 0)
                hold.keep(segments[:taken])
                buffer = segment_buffer(pinned.code, sum(run.length for run in runs))
                read = await self._read(runs, buffer)
                done = {run.segment for run in read}
                length = sum(run.length for run in read) if worth(done) else 0
                if length:
                    bar = await self._catalog.read(lambda session: _bar(session, done, last_resort))
                    segment = hold.cover(self._lease.new_lasting_id())
                    new = await self._segments.store(
                        pinned, segment, buffer, length, "move", replacing=Replacing(bar, pressed)
                    )
                    crash_point("rewrite-stored")
                    await self._catalog.write(lambda tx: self._swap(tx, new, read, chosen, bar))
                    crash_point("rewrite-committed")
                    self._metrics.rewritten.inc(len(done))
        return Rewritten(taken, length, len({run.segment for run in runs} - done))

    def _swap(
        self, tx: Transaction, new: NewSegment, runs: list[ExtentRow], chosen: Chooser, bar: Bar
    ) -> None:
        """If a disk has changed under the new segment, that is entered dead and the old stay."""
        register(tx, new, 0)
        outlook = read_outlook(tx)
        seen_on = [
            c.node
            if c.state != LOST and outlook.nodes[c.node].boot == new.receipts[c.node].boot
            else None
            for c in tx.rows(ChunkRow, CHUNKS_OF, segment=new.row.id)
        ]
        if may_delete(new.pinned, seen_on, new.homes, self._membership.peers, bar):
            _repoint(tx, new, runs, chosen)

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


def _bar(session: Session, segments: set[int], last_resort: bool) -> Bar:
    """What a segment must meet to take the place of these."""
    outlook = read_outlook(session)
    active = [row for row in outlook.nodes.values() if row.role == ACTIVE]
    if last_resort:
        racks_left = {row.rack for row in active if not outlook.of(row.id).written_off}
        return Bar.ONE_RACK if racks_left == {row.rack for row in active} else Bar.ONE_NODE
    for segment in segments:
        chunks = session.rows(ChunkRow, CHUNKS_OF, segment=segment)
        if not any(outlook.of(chunk.home).written_off for chunk in chunks):
            return Bar.FULL
    return Bar.ONE_RACK


def _batch(
    session: Session, segments: Sequence[int], chosen: Chooser, limit_bytes: int
) -> tuple[int, list[ExtentRow]]:
    """Runs of live bytes, each once however many extents share it. A run's position is the one
    that it will have in the new segment."""
    runs: list[ExtentRow] = []
    size = count = 0
    for taken, segment in enumerate(segments):
        extents = [
            e
            for e in session.rows(ExtentRow, IN_SEGMENT, segment=segment)
            if is_intact(e) and chosen(session, e)
        ]
        own: list[ExtentRow] = []
        for extent in sorted(extents, key=lambda extent: extent.start):
            if own and extent.start <= own[-1].start + own[-1].length:
                reach = extent.start + extent.length - own[-1].start
                own[-1] = own[-1]._replace(length=max(own[-1].length, reach))
            else:
                own.append(extent)
        if count >= MAX_EXTENTS or size + sum(run.length for run in own) > limit_bytes:
            return max(1, taken), runs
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
        for extent in tx.rows(ExtentRow, IN_SEGMENT, segment=segment):
            run = own[bisect_right(own, extent.start, key=lambda run: run.start) - 1]
            inside = run.start <= extent.start <= run.start + run.length - extent.length
            if inside and is_intact(extent) and chosen(tx, extent):
                start = run.position + extent.start - run.start
                old.append(extent)
                moved.append(
                    sealed(extent._replace(segment=new.row.id, start=start, code=new.row.base))
                )
    register(tx, new, sum(extent.length for extent in moved))
    tx.put(*moved)
    count_extents(tx, old, -1)
