"""Telling what the chunks are that a node has and no row names."""

from dataclasses import dataclass, field

from coordinator.catalog.rows import CLOSED, ChunkRow, EpochRow, QueueRow, SpareRow
from coordinator.catalog.session import Session
from coordinator.cluster.lease import epoch_of
from coordinator.segments.queue import Urgency
from coordinator.segments.segment import Copy, copy_of
from services.protocol.chunk import ChunkName


@dataclass
class Unnamed:
    spares: list[Copy] = field(default_factory=list)
    """Of segments that the catalog has."""
    orphans: list[Copy] = field(default_factory=list)
    """Of others, and from closed epochs, so that no row can ever name them."""
    unaccounted: list[Copy] = field(default_factory=list)
    """From epochs that are still open, or that the catalog has not seen to their end."""


def unnamed(session: Session, node: str, names: list[ChunkName]) -> Unnamed:
    epochs = (session.get(EpochRow, epoch) for epoch in {epoch_of(name.stamp) for name in names})
    states = {epoch.id: epoch.state for epoch in epochs if epoch}
    result = Unnamed()
    for name in names:
        copy, chunk = Copy(node, name), session.get(ChunkRow, name.segment, name.slot)
        state = states.get(epoch_of(name.stamp))
        if chunk is None:
            (result.orphans if state == CLOSED else result.unaccounted).append(copy)
        elif copy_of(chunk) == copy or session.get(SpareRow, *name[:2], node, name.stamp):
            continue
        elif state or _has_losses(session, name.segment):
            result.spares.append(copy)
        else:
            # In the history that made it, it may be the copy that counts.
            result.unaccounted.append(copy)
    return result


def _has_losses(session: Session, segment: int) -> bool:
    queued = session.get(QueueRow, segment)
    return queued is not None and queued.urgency < Urgency.RESPREAD
