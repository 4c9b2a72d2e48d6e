"""The ways in which the rows of a segment's copies change."""

from collections.abc import Iterable

from coordinator.catalog.rows import (
    ACTIVE,
    AWAY,
    DRAINED,
    LOST,
    ChunkRow,
    GarbageRow,
    NodeRow,
    SpareRow,
)
from coordinator.catalog.session import Transaction
from coordinator.cluster.roster import ask_for_survey
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import Copy, Receipt, copy_of, found
from services.protocol.wire import MAX_NAMES


def as_it_stands(tx: Transaction, chunk: ChunkRow, receipt: Receipt) -> ChunkRow:
    """A new chunk's row, given what has happened to its node since it was acknowledged."""
    node = tx.get(NodeRow, chunk.node)
    if node is None or node.disk != receipt.disk or node.role == DRAINED:
        return chunk._replace(state=LOST)
    if node.boot != receipt.boot:
        # The survey after its restart could not know of this chunk.
        ask_for_survey(tx, node.id, chunk.segment)
    return found(chunk) if node.role == ACTIVE else chunk._replace(state=AWAY)


def set_lost(tx: Transaction, chunks: Iterable[ChunkRow], lost: bool) -> int:
    """Record what was seen of these copies. Returns how many have not been replaced since."""
    current, changed = 0, []
    for seen in chunks:
        row = tx.get(ChunkRow, seen.segment, seen.slot)
        if row and copy_of(row) == copy_of(seen):
            current += 1
            if (row.state == LOST) != lost:
                changed.append(row._replace(state=LOST) if lost else found(row))
    tx.put(*changed)
    enqueue(tx, (row.segment for row in changed))
    return current


def keep_as_spares(tx: Transaction, copies: Iterable[Copy]) -> list[Copy]:
    """Enter those that belong to a segment of the catalog's, and return the others."""
    others, segments = [], []
    for copy in copies:
        node, name = copy
        chunk = tx.get(ChunkRow, name.segment, name.slot)
        key = name.segment, name.slot, node, name.stamp
        if chunk is None:
            others.append(copy)
        elif copy_of(chunk) != copy and not tx.get(SpareRow, *key):
            tx.put(SpareRow(*key, since=tx.commit))
            segments.append(name.segment)
    enqueue(tx, segments)
    return others


def drop_spares(tx: Transaction, spares: Iterable[SpareRow]) -> None:
    """Their files are gone, or count now."""
    spares = list(spares)
    tx.delete(*spares)
    enqueue(tx, (spare.segment for spare in spares))


def discard(tx: Transaction, copies: Iterable[Copy], never_named: bool = False) -> None:
    """Queue copies for deletion, once this commit is in the store's backup.

    Copies that no row has ever named need not wait for that. One whose segment turns out to be in
    the catalog becomes a spare instead.
    """
    by_node: dict[str, list[str]] = {}
    for node, name in copies:
        by_node.setdefault(node, []).append(str(name))
    for node, names in by_node.items():
        for at in range(0, len(names), MAX_NAMES):
            turn = -tx.new_id() if never_named else tx.new_id()
            tx.put(GarbageRow(node, turn, " ".join(names[at : at + MAX_NAMES])))
