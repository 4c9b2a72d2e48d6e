"""Giving one segment the homes that placement now wants for it."""

from coordinator.catalog.rows import LOST
from coordinator.catalog.session import Transaction
from coordinator.cluster.placement import Placer
from coordinator.errors import DamagedRow
from coordinator.segments.codes import Codes
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import found, load_segment
from rackcodes.errors import DoesNotFit


def rehome(tx: Transaction, codes: Codes, placer: Placer, segment_id: int) -> bool:
    """True if any of the segment's homes changed."""
    try:
        if (segment := load_segment(tx, codes, segment_id)) is None:
            return False
        homes = placer.homes(segment.pinned.code, segment_id, segment.homes)
    except (DoesNotFit, DamagedRow):
        return False
    changed = [c._replace(home=homes[c.slot]) for c in segment.chunks if c.home != homes[c.slot]]
    if changed:
        tx.put(*(chunk if chunk.state == LOST else found(chunk) for chunk in changed))
        enqueue(tx, [segment_id])
    return bool(changed)
