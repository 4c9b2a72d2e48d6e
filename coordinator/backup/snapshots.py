"""Storing the whole catalog now and then, so that the journal before it can go.

A snapshot is read in parts, each in a short transaction of its own, while commits go on. The
journal of those commits is then added to it, which makes it exact as of the last.
"""

import asyncio
import logging
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.backup import journal
from coordinator.backup.format import Packer
from coordinator.backup.storing import BackupWriter
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BackupRow, CounterRow, JournalRow, SegmentRow
from coordinator.catalog.session import COMMIT, SHIPPED, Session, Transaction
from coordinator.catalog.table import TABLES, Query, sql
from coordinator.cluster.lease import Lease, segments_in_use
from coordinator.errors import Unavailable
from coordinator.segments.lifetime import COLLECTED, set_live_bytes
from services.logs import log

ROWS_PER_PART = 2000
PAGE = 200
REST_SECONDS = 10
SEGMENT_COST_BYTES = 64 * 1024
MIN_JOURNAL_BYTES = 1024 * 1024
"""A snapshot is due when the journal outweighs the last one and this, each of its segments
weighing at least the former."""
MIN_SEGMENTS_GONE = 1000
"""One is also due in a quiet store once half as many segments as the last had, and this many,
have been collected since."""
SHRUNK_AT = "snapshot-shrunk-at"
"""The counter: the value of `COLLECTED` at which that is so."""

_journal = sql(JournalRow)
_FIRST_COMMITS = Query(
    sa.select(_journal.c.number)
    .where(_journal.c.number <= sa.bindparam("last"))
    .order_by(_journal.c.number)
    .limit(PAGE)
)


class Snapshotter:
    def __init__(
        self, catalog: Catalog, lease: Lease, backups: BackupWriter, scratch: Path
    ) -> None:
        self._catalog, self._lease, self._backups, self._scratch = catalog, lease, backups, scratch
        self._taking = asyncio.Lock()
        self._shipped_seen, self._quiet_steps = -1, 0

    async def step(self) -> None:
        shipped = await self._catalog.lookup(lambda session: session.counter(SHIPPED))
        self._quiet_steps = self._quiet_steps + 1 if shipped == self._shipped_seen else 0
        self._shipped_seen = shipped
        if self._quiet_steps == 0:
            await self._retire()
            if await self._catalog.read(_journal_outweighs):
                await self._take_or_rest()
        elif await self._catalog.lookup(_has_shrunk):
            await self._take_or_rest()

    async def take(self) -> None:
        """Store the whole catalog, and let go of what this makes needless."""
        async with self._taking:
            # A hold on all that is alive keeps the leader from dropping the journal from here on.
            holding = nullcontext() if self._lease.leads else self._lease.hold()
            with holding, tempfile.TemporaryFile(dir=self._scratch) as file:
                packer = Packer()

                def write(commit: int, changes: bytes) -> None:
                    file.write(packer.frame(commit, changes))

                first, collected = await self._catalog.lookup(
                    lambda session: (session.counter(COMMIT), session.counter(COLLECTED))
                )
                counts = {
                    row: await self._dump_table(row, partial(write, first))
                    for row, table in TABLES.items()
                    if table.journaled
                }
                last, shipped = await self._dump_journal(first, write)
                file.write(packer.end())
                await self._backups.store(file, True, shipped, last)
            shrunk_at = collected + max(counts[SegmentRow] // 2, MIN_SEGMENTS_GONE)
            await self._catalog.write(lambda tx: tx.put(CounterRow(SHRUNK_AT, shrunk_at)))
        log("snapshot", commit=last)
        await self._retire()

    async def _take_or_rest(self) -> None:
        """One that cannot be stored has still cost a reading of the whole catalog."""
        now = asyncio.get_running_loop().time
        started = now()
        try:
            await self.take()
        except Unavailable as error:
            log("no snapshot", logging.WARNING, cause=str(error))
            await asyncio.sleep(max(REST_SECONDS, 10 * (now() - started)))

    async def _dump_table(self, row: type[Any], write: Callable[[bytes], None]) -> int:
        """Returns how many rows it had. Those added after its last part are left to the journal."""
        name, after, count, has_more = TABLES[row].name, None, 0, True

        def read_part(session: Session) -> tuple[list[Any], bool]:
            part = session.page(row, after, ROWS_PER_PART)
            return part, bool(part and session.page(row, part[-1], 1))

        def write_part(part: list[Any]) -> None:
            write(msgpack.encode([(name, True, values) for values in part]))

        while has_more:
            part, has_more = await self._catalog.read(read_part)
            if part:
                await asyncio.to_thread(write_part, part)
                after, count = part[-1], count + len(part)
        return count

    async def _dump_journal(
        self, last: int, write: Callable[[int, bytes], None]
    ) -> tuple[int, int]:
        """All that has been committed after `last`. Returns the latest commit, and `SHIPPED`."""

        def look(session: Session) -> tuple[int, int, list[JournalRow]]:
            commits = journal.commits_after(session, last)
            return session.counter(COMMIT), session.counter(SHIPPED), commits

        def write_all(commits: list[JournalRow]) -> None:
            for number, changes in journal.without_passing_bodies(commits):
                write(number, changes)

        while True:
            latest, shipped, commits = await self._catalog.read(look)
            if latest > last and not (commits and commits[0].number == last + 1):
                raise Unavailable("another coordinator's snapshot has overtaken this one")
            await asyncio.to_thread(write_all, commits)
            last += len(commits)
            if last == latest:
                return last, shipped

    async def _retire(self) -> None:
        """Let go of the backups that the latest snapshot covers, and of the journal in backups."""
        backups = await self._catalog.read(lambda session: session.rows(BackupRow))
        last = max((row.last for row in backups if row.snapshot), default=0)
        needless = [row for row in backups if (row.last, row.snapshot) < (last, 1)]
        for at in range(0, len(needless), PAGE):
            await self._catalog.write(
                partial(_free, backups=needless[at : at + PAGE]), urgent=False
            )
        last = max(last, await self._catalog.lookup(_needless_up_to))
        # One that this coordinator is taking may need that journal yet.
        while not self._taking.locked() and (
            numbers := await self._catalog.read(lambda s: s.tuples(_FIRST_COMMITS, last=last))
        ):
            await self._catalog.write(partial(_forget, numbers=numbers))


def _needless_up_to(session: Session) -> int:
    horizon, _ = segments_in_use(session)
    return min(horizon, session.counter(SHIPPED))


def _journal_outweighs(session: Session) -> bool:
    backups = session.rows(BackupRow)
    weight = sum(max(row.size, SEGMENT_COST_BYTES) for row in backups if not row.snapshot)
    return weight > max(MIN_JOURNAL_BYTES, sum(row.size for row in backups if row.snapshot))


def _has_shrunk(session: Session) -> bool:
    """As after compaction has caught up with a burst of small objects."""
    return session.counter(COLLECTED) >= (session.counter(SHRUNK_AT) or MIN_SEGMENTS_GONE)


def _free(tx: Transaction, backups: list[BackupRow]) -> None:
    tx.delete(*backups)
    for backup in backups:
        if row := tx.get(SegmentRow, backup.segment):
            set_live_bytes(tx, row, 0)


def _forget(tx: Transaction, numbers: list[tuple[int]]) -> None:
    tx.delete(*(JournalRow(number, 0, 0, b"") for (number,) in numbers))
