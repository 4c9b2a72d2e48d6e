"""What one segment needs next, and how urgently, going by the catalog alone."""

from collections.abc import Mapping
from typing import NamedTuple

from coordinator.catalog.rows import ACTIVE, AWAY, LOST, ChunkRow, SpareRow
from coordinator.cluster.shares import Shares
from coordinator.cluster.standing import Outlook, Standing
from coordinator.segments.deletion import Bar, is_spread, may_delete
from coordinator.segments.queue import Urgency
from coordinator.segments.segment import Segment
from rackcodes.analysis.survival import decodes
from services.protocol.chunk import holds_catalog
from services.protocol.wire import Peer


class Need(NamedTuple):
    urgency: int
    possible: bool
    """False if it must wait for a node."""
    chunks: int = 0
    """To be rebuilt or moved."""
    unrecoverable: bool = False


def need_of(segment: Segment, outlook: Outlook, peers: Mapping[str, Peer]) -> Need | None:
    """None if it is whole, at home and without spares. It errs towards `possible`."""
    if lost := [chunk for chunk in segment.chunks if is_lost(chunk, outlook)]:
        return _rebuilding(segment, len(lost), outlook)
    away = [chunk for chunk in segment.chunks if chunk.state == AWAY]
    if not away and not segment.spares:
        return None
    nodes = [chunk.node for chunk in segment.chunks]
    urgency = Urgency.MOVE if is_spread(nodes, segment.homes, peers) else Urgency.RESPREAD
    shares = segment.shares(peers)
    if movable := [chunk for chunk in away if _may_come_home(segment, chunk, outlook, shares)]:
        return Need(urgency, True, len(movable))
    believed = [node if outlook.of(node).reliable else None for node in nodes]
    if releasable(segment, believed, outlook, peers):
        return Need(Urgency.RELEASE, True)
    return Need(urgency, False)


def is_lost(chunk: ChunkRow, outlook: Outlook) -> bool:
    return chunk.state == LOST or outlook.of(chunk.node).written_off


def releasable(
    segment: Segment, seen_on: list[str | None], outlook: Outlook, peers: Mapping[str, Peer]
) -> list[SpareRow]:
    """The spares that may go, if the chunks are seen to be sound on these nodes."""

    def may_go(spare: SpareRow) -> bool:
        standing = outlook.of(spare.node)
        bar = Bar.ONE_RACK if standing is Standing.FULL else Bar.FULL
        return standing.reliable and may_delete(segment.pinned, seen_on, segment.homes, peers, bar)

    return list(filter(may_go, segment.spares))


def _rebuilding(segment: Segment, lost: int, outlook: Outlook) -> Need:
    code = segment.pinned.code
    counted = [c for c in segment.chunks if c.state != LOST and outlook.of(c.node).reliable]
    to_spare = len(counted) - -(-code.generator.shape[1] // code.alpha)
    # A chunk that was lost when last seen may have met a passing error.
    copies: list[ChunkRow | SpareRow] = [*segment.chunks, *segment.spares]
    hopeful = frozenset(copy.slot for copy in copies if outlook.of(copy.node).answers)
    if not decodes(code, hopeful):
        return Need(to_spare, False, lost, unrecoverable=True)
    return Need(to_spare, True, lost)


def _may_come_home(segment: Segment, chunk: ChunkRow, outlook: Outlook, shares: Shares) -> bool:
    home = outlook.of(chunk.home)
    if outlook.nodes[chunk.home].role != ACTIVE:
        return True  # It is to be given another.
    if home.reliable and any(
        (s.slot, s.node) == (chunk.slot, chunk.home) and not s.going for s in segment.spares
    ):
        return True
    has_room = home is Standing.SERVING or (home is Standing.FULL and holds_catalog(chunk.segment))
    return has_room and outlook.of(chunk.node).answers and shares.admits(chunk.slot, chunk.home)
