"""Giving one segment the homes that placement now wants for it."""

from coordinator.catalog.rows import LOST
from coordinator.catalog.session import Transaction
from coordinator.cluster.placement import Placer
from coordinator.segments.codes import Codes
from coordinator.segments.segment import copies_of, discard, found, load_segment
from rackcodes.errors import DoesNotFit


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
