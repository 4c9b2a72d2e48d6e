"""Giving one segment the homes that placement now wants for it."""

from coordinator.catalog.rows import LOST
from coordinator.catalog.session import Transaction
from coordinator.cluster.placement import Placer
from coordinator.cluster.shares import Shares
from coordinator.errors import DamagedRow
from coordinator.segments.codes import Codes
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import Segment, found, load_segment
from rackcodes.errors import DoesNotFit


def rehome(tx: Transaction, codes: Codes, placer: Placer, segment_id: int) -> bool:
    """True if any of the segment's homes changed."""
    try:
        if (segment := load_segment(tx, codes, segment_id)) is None:
            return False
        homes = homes_for(segment, placer)
    except (DoesNotFit, DamagedRow):
        return False
    changed = [c._replace(home=homes[c.slot]) for c in segment.chunks if c.home != homes[c.slot]]
    if changed:
        tx.put(*(chunk if chunk.state == LOST else found(chunk) for chunk in changed))
        enqueue(tx, [segment_id])
    return bool(changed)


def homes_for(segment: Segment, placer: Placer) -> list[str]:
    """Two racks could never swap shares of a secret, each waiting for the other to go first. So
    where a secure code's racks hold the shares in another order, the homes follow them."""
    code, chunks = segment.pinned.code, segment.chunks
    homes = placer.homes(code, segment.row.id, segment.homes)
    if not code.key_symbols:
        return homes
    nodes = {node.id: node for node in placer.topology.nodes}
    copies = [(slot, node) for slot, node in segment.copies if node in nodes]

    def waiting(homes: list[str]) -> int:
        shares = Shares(code, homes, nodes, copies)
        return sum(not shares.admits(*copy) for copy in enumerate(homes))

    as_held = placer.homes(code, segment.row.id, [chunk.node for chunk in chunks])
    return min(homes, as_held, key=waiting)
