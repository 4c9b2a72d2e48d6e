"""The commits that end a repair or a move. Each checks that the rows are as they were seen."""

from coordinator.catalog.rows import AT_HOME, AWAY, LOST, ChunkRow, SegmentRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import require_open
from coordinator.segments.codes import Pinned, drop_code_if_unused
from coordinator.segments.segment import Segment, as_it_stands, copies_of, discard, name_of


def enter_copies(
    tx: Transaction, seen: Segment, new: dict[ChunkRow, str], after: Pinned | None
) -> bool:
    """Swap in new copies, each given with its disk. False if someone else was quicker."""
    require_open(tx, [chunk.stamp for chunk in new])
    row = tx.get(SegmentRow, seen.row.id)
    old = [chunk for c in new if (chunk := tx.get(ChunkRow, c.segment, c.slot))]
    same = [chunk.stamp for chunk in old] == [seen.chunks[chunk.slot].stamp for chunk in new]
    if row is None or not same or (after and row.code != seen.row.code):
        discard(tx, [(chunk.node, name_of(chunk)) for chunk in new])
        return False
    needless = []
    for was, (chunk, disk) in zip(old, new.items(), strict=True):
        at_home = was.stamp if was.state == AT_HOME else was.spare
        spare = 0 if after or chunk.node == was.home else at_home
        tx.put(as_it_stands(tx, chunk._replace(home=was.home, spare=spare), disk))
        needless += [copy for copy in copies_of(was) if copy[1].stamp != spare]
    discard(tx, needless)
    if after:
        after.save(tx)
        tx.put(row._replace(code=after.digest))
        drop_code_if_unused(tx, row)
    return True


def settle_spare(tx: Transaction, seen: ChunkRow, sound: bool) -> None:
    """The home is back. A sound spare becomes the chunk again, and the stand-in's copy goes."""
    row = tx.get(ChunkRow, seen.segment, seen.slot)
    if row and row.state in (AWAY, LOST) and (row.home, row.spare) == (seen.home, seen.spare):
        stand_in, spare = copies_of(row)
        back = row._replace(node=row.home, stamp=row.spare, state=AT_HOME)
        tx.put((back if sound else row)._replace(spare=0))
        discard(tx, [stand_in if sound else spare])
