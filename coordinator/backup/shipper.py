"""Copying the catalog into the store: the journal within seconds, and now and then a snapshot."""

import asyncio
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.backup.format import VERSION, Note, pack
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import REVISION
from coordinator.catalog.rows import BackupRow, CounterRow, JournalRow, SegmentRow
from coordinator.catalog.session import COMMIT, Session, Transaction
from coordinator.catalog.table import TABLES, Query, sql
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.encoding import segment_buffer
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.segment import (
    MAX_SEGMENT_BYTES,
    SEGMENT_COUNT,
    NewSegment,
    register,
    with_live_bytes,
)
from services.clock import Clock
from services.config.topology import Topology
from services.faults.crash import crash_point
from services.logs import log

SHIPPED = "shipped"
"""The counter: every commit up to this one is in the store."""
LEADER_DELAY_SECONDS = 1.0
FOLLOWER_DELAY_SECONDS = 2.5
"""How old a commit gets before it is shipped. Followers step in if the leader has stalled."""
MAX_SLOTS = 12
"""Backups are Reed-Solomon over this many nodes, of which any quarter decodes."""
JOURNAL_PAGE = 4096
SNAPSHOT_PAGE = 1000
SEGMENT_COST_BYTES = 64 * 1024
MIN_JOURNAL_BYTES = 1024 * 1024
"""A snapshot is due when the journal outweighs the last one and this, each of its segments
weighing at least the former."""
MIN_SEGMENTS_GONE = 1000
"""One is also due in a quiet store once half the last one's segments, and this many, are gone."""

_journal = sql(JournalRow)
_PENDING = Query(sa.select(_journal).order_by(_journal.c.number).limit(JOURNAL_PAGE))
_NUMBERS_UP_TO = Query(
    sa.select(_journal.c.number).where(_journal.c.number <= sa.bindparam("last"))
)
_urgent = _journal.c.urgent == 1
_OLDEST = Query(sa.select(_journal.c.at).where(_urgent).order_by(_journal.c.number).limit(1))
UNSHIPPED = Query(sa.select(sa.func.count()).select_from(_journal).where(_urgent))


class Shipper:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        lease: Lease,
        segments: SegmentWriter,
        scratch: Path,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._lease, self._segments, self._scratch, self._clock = lease, segments, scratch, clock
        self._shipping, self._snapping = asyncio.Lock(), asyncio.Lock()
        self._segments_in_snapshot = self._latest_seen = self._quiet_steps = 0

    async def step(self) -> bool:
        """True after shipping: if that was slow, what was committed meanwhile is due at once."""
        oldest = await self._catalog.lookup(lambda session: session.tuples(_OLDEST))
        delay = LEADER_DELAY_SECONDS if self._lease.leads else FOLLOWER_DELAY_SECONDS
        if oldest and not 0 <= self._clock.time() - oldest[0][0] < delay:
            await self.ship()
            return True
        return False

    async def ship(self) -> None:
        """Return once every commit so far that matters is in the store."""

        def look(session: Session) -> tuple[int, list[JournalRow]]:
            wanted = session.tuples(_OLDEST)
            return session.counter(SHIPPED), session.rows(JournalRow, _PENDING) if wanted else []

        async with self._shipping:
            while True:
                shipped, rows = await self._catalog.read(look)
                if rows and rows[0].number != shipped + 1:
                    # The catalog was recovered or moved, and its journal starts anew.
                    await self.snapshot()
                elif rows:
                    pieces = pack((row.number, row.changes) for row in rows)
                    stream = io.BytesIO(await asyncio.to_thread(b"".join, pieces))
                    await self._store(stream, False, shipped, rows[-1].number)
                if len(rows) < JOURNAL_PAGE:
                    return

    async def snapshot_step(self) -> None:
        backups = await self._catalog.read(lambda session: session.rows(BackupRow))
        journal = sum(max(row.size, SEGMENT_COST_BYTES) for row in backups if not row.snapshot)
        latest = max((row.last for row in backups), default=0)
        self._quiet_steps = self._quiet_steps + 1 if latest == self._latest_seen else 0
        self._latest_seen = latest
        outweighs = journal > max(MIN_JOURNAL_BYTES, sum(r.size for r in backups if r.snapshot))
        if outweighs or (self._quiet_steps == 1 and await self._has_shrunk()):
            await self.snapshot()

    async def _has_shrunk(self) -> bool:
        """As after compaction has caught up with a burst of small objects."""
        left = await self._catalog.read(lambda session: session.number(SEGMENT_COUNT))
        return self._segments_in_snapshot - left >= max(left, MIN_SEGMENTS_GONE)

    async def snapshot(self) -> None:
        """Store the whole catalog, and let go of the backups that this makes needless."""
        async with self._snapping:
            with tempfile.TemporaryFile(dir=self._scratch) as file:

                def dump(session: Session) -> tuple[int, int, int]:
                    commit = session.counter(COMMIT)
                    file.writelines(pack((commit, page) for page in _all_rows(session)))
                    return session.counter(SHIPPED), commit, session.number(SEGMENT_COUNT)

                shipped, commit, segments = await self._catalog.read(dump)
                await self._store(file, True, shipped, commit)
                self._segments_in_snapshot = segments
        log("snapshot", commit=commit)

    async def _store(self, stream: IO[bytes], snapshot: bool, shipped: int, last: int) -> None:
        pinned = await backup_code(self._codes, self._membership.placer.topology)
        code, size = pinned.code, stream.seek(0, io.SEEK_END)
        stream.seek(0)
        stored: list[NewSegment] = []
        with self._lease.hold(()) as hold:
            ids = [
                hold.cover(self._lease.new_id(for_catalog=True))
                for _ in range(0, size, MAX_SEGMENT_BYTES)
            ]
            for part, segment in enumerate(ids):
                data = stream.read(MAX_SEGMENT_BYTES)
                buffer = segment_buffer(code, len(data))
                buffer[: len(data)] = data
                note = Note(
                    version=VERSION,
                    revision=REVISION,
                    backup=ids[0],
                    snapshot=snapshot,
                    first=1 if snapshot else shipped + 1,
                    last=last,
                    shipped=shipped,
                    part=part,
                    parts=len(ids),
                    data_symbols=code.data_symbols,
                    generator=code.generator.tobytes(),
                )
                arguments = pinned, segment, buffer, len(data)
                stored.append(
                    await self._segments.store(*arguments, "catalog", msgpack.encode(note))
                )
            crash_point("backup-stored")
            await self._catalog.write(lambda tx: _enter(tx, stored, snapshot, last), urgent=False)


async def backup_code(codes: Codes, topology: Topology) -> Pinned:
    """Where one rack has most of the nodes, fewer than a quarter of the chunks must do."""
    slots = min(MAX_SLOTS, len(topology.nodes))
    for needed in range(max(1, slots // 4), 0, -1):
        pinned = await codes.fit(f"rs:n={slots},k={needed}", topology, allow_unsafe=True)
        if pinned.promise.rack or len(topology.racks) == 1:
            break
    return pinned


def _all_rows(session: Session) -> Iterator[bytes]:
    for row, table in TABLES.items():
        if table.journaled:
            for page in session.pages(row, SNAPSHOT_PAGE):
                yield msgpack.encode([(table.name, True, values) for values in page])


def _enter(tx: Transaction, stored: list[NewSegment], snapshot: bool, last: int) -> None:
    if snapshot:
        for old in (row for row in tx.rows(BackupRow) if row.last <= last):
            tx.delete(old)
            if row := tx.get(SegmentRow, old.segment):
                tx.put(with_live_bytes(tx, row, 0))
    for segment in stored:
        register(tx, segment, segment.row.size)
        tx.put(BackupRow(segment.row.id, int(snapshot), last, segment.row.size))
    tx.delete(*(JournalRow(n, 0, 0, b"") for (n,) in tx.tuples(_NUMBERS_UP_TO, last=last)))
    tx.put(CounterRow(SHIPPED, max(last, tx.counter(SHIPPED))))
