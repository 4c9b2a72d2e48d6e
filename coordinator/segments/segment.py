"""A segment with its code and chunks, and the ways in which its rows change."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.catalog.rows import (
    ACTIVE,
    AT_HOME,
    AWAY,
    DRAINED,
    LOST,
    ChunkRow,
    GarbageRow,
    NodeRow,
    SegmentRow,
)
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import require_open
from coordinator.errors import Unavailable
from coordinator.segments.codes import Codes, Pinned
from rackcodes.analysis.survival import decodes
from services.protocol.chunk import ChunkName, holds_catalog
from services.protocol.wire import MAX_NAMES, ChunkRef

MAX_SEGMENT_BYTES = 16 * 1024 * 1024
SMALL_SEGMENT_BYTES = 1024 * 1024

_chunks = sql(ChunkRow)
CHUNKS_OF = Query(
    sa.select(_chunks).where(_chunks.c.segment == sa.bindparam("segment")).order_by(_chunks.c.slot)
)
CHUNKS_ON = Query(
    sa.select(_chunks)
    .where(_chunks.c.node == sa.bindparam("node"))
    .where(
        sa.tuple_(_chunks.c.segment, _chunks.c.slot)
        > sa.tuple_(sa.bindparam("segment", type_=sa.BigInteger), sa.bindparam("slot"))
    )
    .order_by(_chunks.c.segment, _chunks.c.slot)
    .limit(sa.bindparam("limit"))
)
_segments = sql(SegmentRow)
SEGMENTS_AFTER = Query(
    sa.select(_segments)
    .where(_segments.c.id > sa.bindparam("after"))
    .order_by(_segments.c.id)
    .limit(sa.bindparam("limit"))
)
SEGMENT_COUNT = Query(sa.select(sa.func.count()).select_from(_segments))

Copy = tuple[str, ChunkName]
"""A chunk's file: the node that has it, and its name there."""


@dataclass(frozen=True)
class Segment:
    row: SegmentRow
    pinned: Pinned
    chunks: tuple[ChunkRow, ...]
    """By slot."""

    @property
    def nodes(self) -> set[str]:
        return {node for chunk in self.chunks for node in (chunk.node, chunk.home)}

    @property
    def chunk_bytes(self) -> int:
        return self.pinned.code.alpha * self.row.symbol_bytes


@dataclass(frozen=True)
class NewSegment(Segment):
    """Durable on its nodes, and perhaps not yet in the catalog."""

    disks: Mapping[str, str]
    """The disk with which each node acknowledged."""


def name_of(chunk: ChunkRow) -> ChunkName:
    return ChunkName(chunk.segment, chunk.slot, chunk.stamp)


def copies_of(chunk: ChunkRow) -> list[Copy]:
    """Every file that a row refers to: the chunk, and then its spare if it has one."""
    spare = [(chunk.home, ChunkName(chunk.segment, chunk.slot, chunk.spare))] if chunk.spare else []
    return [(chunk.node, name_of(chunk)), *spare]


def ref_of(chunk: ChunkRow) -> ChunkRef:
    return ChunkRef(str(name_of(chunk)), chunk.checksum)


def found(chunk: ChunkRow) -> ChunkRow:
    """The row of a chunk that is known to be on its node."""
    return chunk._replace(state=AT_HOME if chunk.node == chunk.home else AWAY)


def load_segment(session: Session, codes: Codes, segment: int) -> Segment | None:
    row = session.get(SegmentRow, segment)
    if row is None:
        return None
    chunks = tuple(session.rows(ChunkRow, CHUNKS_OF, segment=segment))
    return Segment(row, codes.load(session, row.code), chunks)


def as_it_stands(session: Session, chunk: ChunkRow, disk: str) -> ChunkRow:
    """A new chunk's row, given what has happened to its node since it was acknowledged."""
    node = session.get(NodeRow, chunk.node)
    if node is None or node.disk != disk or node.role == DRAINED:
        return chunk._replace(state=LOST)
    return found(chunk) if node.role == ACTIVE else chunk._replace(state=AWAY)


def register(tx: Transaction, new: NewSegment, live_bytes: int) -> None:
    """Enter a segment, unless an object that shares it already has, and add to its live bytes."""
    require_open(tx, [new.row.id])
    if row := tx.get(SegmentRow, new.row.id):
        tx.put(with_live_bytes(tx, row, row.live_bytes + live_bytes))
        return
    chunks = [as_it_stands(tx, chunk, new.disks[chunk.node]) for chunk in new.chunks]
    lost = {chunk.node for chunk in chunks if chunk.state == LOST}
    if lost and live_bytes:
        left = [chunk for chunk in chunks if chunk.state != LOST]
        spared = {chunk.node for chunk in left} if new.pinned.promise.node else set()
        for node in {""} | spared:
            if not decodes(new.pinned.code, frozenset(c.slot for c in left if c.node != node)):
                raise Unavailable(f"nodes {', '.join(sorted(lost))} lost their disks mid-write")
    new.pinned.save(tx)
    tx.put(with_live_bytes(tx, new.row, live_bytes))
    tx.put(*chunks)


def with_live_bytes(tx: Transaction, row: SegmentRow, live_bytes: int) -> SegmentRow:
    sparse = row.size < SMALL_SEGMENT_BYTES or 2 * live_bytes < row.size
    return row._replace(
        live_bytes=live_bytes,
        dead_at=0 if live_bytes else tx.commit,
        sparse=int(sparse and live_bytes > 0 and not holds_catalog(row.id)),
    )


def set_lost(tx: Transaction, chunks: Iterable[ChunkRow], lost: bool) -> int:
    """Record what was seen of these copies, unless they have since been replaced."""
    changed = 0
    for seen in chunks:
        row = tx.get(ChunkRow, seen.segment, seen.slot)
        if row and (row.node, row.stamp) == (seen.node, seen.stamp):
            changed += 1
            if (row.state == LOST) != lost:
                tx.put(row._replace(state=LOST) if lost else found(row))
    return changed


def discard(tx: Transaction, copies: Iterable[Copy]) -> None:
    """Queue copies for deletion. No row may refer to them, now or later."""
    by_node: dict[str, list[str]] = {}
    for node, name in copies:
        by_node.setdefault(node, []).append(str(name))
    for node, names in by_node.items():
        for at in range(0, len(names), MAX_NAMES):
            tx.put(GarbageRow(node, tx.new_id(), " ".join(names[at : at + MAX_NAMES])))
