"""The commits that end a repair or a move. Each checks that the rows are as they were seen.

None of them deletes anything: a copy that is replaced becomes a spare.
"""

from collections.abc import Iterable

from coordinator.catalog.rows import LOST, ChunkRow, SegmentRow, SpareRow
from coordinator.catalog.seals import intact, sealed
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import require_open
from coordinator.segments.codes import Pinned, drop_code_if_unused
from coordinator.segments.copies import as_it_stands, discard, drop_spares, keep_as_spares
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import Copy, Receipt, Segment, copy_of, found


def enter_copies(
    tx: Transaction, seen: Segment, new: dict[ChunkRow, Receipt], after: Pinned | None
) -> bool:
    """Swap in new copies. False if someone else was quicker.

    `after` is the segment's code once a functional repair has made them.
    """
    require_open(tx, [chunk.stamp for chunk in new])
    row = tx.get(SegmentRow, seen.row.id)
    old = [chunk for c in new if (chunk := tx.get(ChunkRow, c.segment, c.slot))]
    same = list(map(copy_of, old)) == [copy_of(seen.chunks[chunk.slot]) for chunk in new]
    # A sweep may have come across them already.
    swept = [spare for c in new if (spare := tx.get(SpareRow, c.segment, c.slot, c.node, c.stamp))]
    if row is None or not same or row.code != seen.row.code or any(s.going for s in swept):
        set_aside(tx, map(copy_of, new))
        return False
    tx.delete(*swept)
    for was, (chunk, receipt) in zip(old, new.items(), strict=True):
        _replace(tx, was, as_it_stands(tx, chunk._replace(home=was.home), receipt))
    if after:
        after.save(tx)
        tx.put(sealed(intact(row)._replace(code=after.digest)))
        drop_code_if_unused(tx, row)
    enqueue(tx, [row.id])
    return True


def promote(tx: Transaction, seen: ChunkRow, spare: SpareRow) -> None:
    """A spare that has been found to match the checksum of `seen` takes its place."""
    was = tx.get(ChunkRow, seen.segment, seen.slot)
    now = tx.get(SpareRow, spare.segment, spare.slot, spare.node, spare.stamp)
    if (
        was
        and now
        and not now.going
        and (copy_of(was), was.checksum) == (copy_of(seen), seen.checksum)
    ):
        _replace(tx, was, found(was._replace(node=spare.node, stamp=spare.stamp)))
        drop_spares(tx, [now])


def set_aside(tx: Transaction, copies: Iterable[Copy]) -> None:
    """These may have been made, and are not going to count."""
    discard(tx, keep_as_spares(tx, copies), never_named=True)


def _replace(tx: Transaction, was: ChunkRow, new: ChunkRow) -> None:
    """If a copy that was lost is on its disk after all, a sweep will find it."""
    tx.put(new)
    if was.state != LOST:
        keep_as_spares(tx, [copy_of(was)])
