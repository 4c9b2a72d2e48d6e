"""The repair queue's rows, and the totals that are kept up to date with them.

A live segment has a row for as long as any of its chunks is lost, away or on a node that is
written off, or it has a spare. Whatever changes those rows calls `enqueue` in the same
transaction. `coordinator.repair.triage` then works out what the segment needs, and how urgently.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import IntEnum

import sqlalchemy as sa

from coordinator.catalog.rows import AWAY, LOST, ChunkRow, QueueRow, SegmentRow
from coordinator.catalog.session import Transaction
from coordinator.catalog.table import Query, sql
from services.protocol.chunk import holds_catalog

MISSING, MISPLACED = "missing-chunks", "misplaced-chunks"
UNRECOVERABLE, READY_BYTES = "unrecoverable-segments", "ready-bytes"
"""Counters. The catalog's own chunks come with or without clients, so they count as misplaced
only once triage has found that one node or rack would take them along."""


class QueueState(IntEnum):
    NEW = 0
    """Its rows have changed since triage last saw it."""
    READY = 1
    WAITING = 2
    """For a node's standing to change, or until it is `due`."""


class Urgency(IntEnum):
    """The lowest goes first. Before all of these come segments that have lost chunks, each with
    the number of chunks that it has to spare."""

    RESPREAD = 10_000
    """Its stand-ins are less widely spread than its homes."""
    RELEASE = 20_000
    """It has spares to delete. That goes before moves, which would make more."""
    MOVE = 30_000


_chunks, _queue = sql(ChunkRow), sql(QueueRow)
CHUNKS_OF = Query(
    sa.select(_chunks).where(_chunks.c.segment == sa.bindparam("segment")).order_by(_chunks.c.slot)
)
MOST_URGENT = Query(
    sa.select(_queue)
    .where(_queue.c.state == sa.bindparam("state"), _queue.c.urgency >= sa.bindparam("urgency"))
    .order_by(_queue.c.urgency, _queue.c.segment)
    .limit(sa.bindparam("limit"))
)
ANY_URGENCY = -(2**31)


def enqueue(tx: Transaction, segments: Iterable[int]) -> None:
    """These segments' chunks or spares have changed, or they have died or come back to life."""
    changes: list[tuple[QueueRow | None, QueueRow | None]] = []
    for segment in dict.fromkeys(segments):
        old, row = tx.get(QueueRow, segment), tx.get(SegmentRow, segment)
        if row is None or row.dead_at:
            changes.append((old, None))
            continue
        new = counted(tx, old, segment, tx.rows(ChunkRow, CHUNKS_OF, segment=segment))
        # Triage takes them in this order too, so that a loss is not stuck behind a million moves.
        urgency = -new.lost if new.lost else Urgency.MOVE.value
        changes.append((old, new._replace(state=QueueState.NEW.value, urgency=urgency, due=0.0)))
    save(tx, changes)


def counted(
    tx: Transaction, old: QueueRow | None, segment: int, chunks: Sequence[ChunkRow]
) -> QueueRow:
    """A segment's row, with its counts brought up to date."""
    states = [chunk.state for chunk in chunks]
    away = states.count(AWAY)
    if holds_catalog(segment):
        away = min(away, old.away if old else 0)
    return (old or QueueRow(segment, queued=tx.now))._replace(lost=states.count(LOST), away=away)


def save(tx: Transaction, changes: Iterable[tuple[QueueRow | None, QueueRow | None]]) -> None:
    """Each change is a row as it is, and as it is to be. None stands for no row."""
    totals: Counter[str] = Counter()
    for old, new in changes:
        if old == new:
            continue
        if old:
            totals.subtract(_share(old))
        if new:
            totals.update(_share(new))
            tx.put(new)
        elif old:
            tx.delete(old)
    for name, change in totals.items():
        tx.add(name, change)


def _share(row: QueueRow) -> dict[str, int]:
    return {
        MISSING: row.lost,
        MISPLACED: row.away,
        UNRECOVERABLE: row.unrecoverable,
        READY_BYTES: row.size_bytes if row.state == QueueState.READY else 0,
    }
