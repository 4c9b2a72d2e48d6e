"""Telling the chunks on a node that no row names."""

from coordinator.catalog.rows import CLOSED, ChunkRow, EpochRow
from coordinator.catalog.session import Session
from coordinator.cluster.lease import epoch_of
from coordinator.segments.segment import copies_of
from services.protocol.chunk import ChunkName


def unnamed(session: Session, node: str, names: list[ChunkName]) -> list[tuple[ChunkName, bool]]:
    """Those of a node's chunks that no row names, each with whether it is an orphan."""
    closed = {
        epoch: (row := session.get(EpochRow, epoch)) is not None and row.state == CLOSED
        for epoch in {epoch_of(name.stamp) for name in names}
    }
    return [
        (name, closed[epoch_of(name.stamp)])
        for name in names
        if not (chunk := session.get(ChunkRow, name.segment, name.slot))
        or (node, name) not in copies_of(chunk)
    ]
