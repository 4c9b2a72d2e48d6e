"""A segment's entry into the catalog, and the live bytes that keep it there."""

from coordinator.catalog.rows import (
    AT_HOME,
    LOST,
    MOSTLY_DEAD,
    PARTLY_DEAD,
    ChunkRow,
    SegmentRow,
    StandingRow,
)
from coordinator.catalog.seals import sealed
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import require_open
from coordinator.cluster.safety import survives_any_node
from coordinator.cluster.standing import Standing
from coordinator.errors import Unavailable
from coordinator.segments.copies import as_it_stands, keep_as_spares
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import FULL_SEGMENT_BYTES, NewSegment, copy_of
from rackcodes.analysis.survival import decodes
from services.protocol.chunk import holds_catalog

COLLECTED = "collected-segments"
"""The counter of segments that have left the catalog."""


def register(tx: Transaction, new: NewSegment, live_bytes: int) -> None:
    """Enter a segment, unless an object that shares it already has, and add to its live bytes."""
    require_open(tx, [new.row.id])
    if row := tx.get(SegmentRow, new.row.id):
        set_live_bytes(tx, row, row.live_bytes + live_bytes)
        return
    chunks = [
        c if c.state == LOST else as_it_stands(tx, c, new.receipts[c.node]) for c in new.chunks
    ]
    seconds = [as_it_stands(tx, new.as_chunk(s), new.receipts[s.node]) for s in new.spares]
    if live_bytes:
        _require_margin(new, [c for c in chunks if new.chunks[c.slot].state != LOST] + seconds)
    new.pinned.save(tx)
    tx.put(_with_live_bytes(tx, sealed(new.row), live_bytes))
    tx.put(*chunks)
    if seconds:
        keep_as_spares(tx, (copy_of(copy) for copy in seconds if copy.state != LOST))
    # A long upload may outlast the walk over a node that was written off meanwhile.
    written_off = {row.node for row in tx.rows(StandingRow) if Standing(row.standing).written_off}
    if any(chunk.state != AT_HOME or chunk.node in written_off for chunk in chunks):
        enqueue(tx, [new.row.id])


def set_live_bytes(tx: Transaction, row: SegmentRow, live_bytes: int) -> None:
    tx.put(new := _with_live_bytes(tx, row, live_bytes))
    if bool(new.dead_at) != bool(row.dead_at):
        enqueue(tx, [row.id])


def is_partly_dead(row: SegmentRow) -> bool:
    return 16 * row.live_bytes <= 15 * row.size


def _with_live_bytes(tx: Transaction, row: SegmentRow, live_bytes: int) -> SegmentRow:
    if live_bytes <= 0:
        return row._replace(live_bytes=0, dead_at=tx.commit, sparse=0)
    sparse = 0
    if not holds_catalog(row.id):
        if row.size < FULL_SEGMENT_BYTES or 2 * live_bytes < row.size:
            sparse = MOSTLY_DEAD
        elif is_partly_dead(row._replace(live_bytes=live_bytes)):
            sparse = PARTLY_DEAD
    return row._replace(live_bytes=live_bytes, dead_at=0, sparse=sparse)


def _require_margin(new: NewSegment, chunks: list[ChunkRow]) -> None:
    """Disks may have been replaced since they took their chunks."""
    if not (lost := {chunk.node for chunk in chunks if chunk.state == LOST}):
        return
    code, left = new.pinned.code, {(c.slot, c.node) for c in chunks if c.state != LOST}
    readable = decodes(code, frozenset(slot for slot, _ in left))
    if not readable or (new.pinned.promise.node and not survives_any_node(code, left)):
        raise Unavailable(f"nodes {', '.join(sorted(lost))} lost their disks mid-write")
