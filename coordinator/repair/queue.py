"""Which segments need mending, the most endangered first."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.rows import AWAY, LOST, ChunkRow, SegmentRow
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.segments.codes import Codes

_chunks, _segments = sql(ChunkRow), sql(SegmentRow)
# SQLite uses a partial index only if the query has its condition as written.
_not_at_home = sa.text("state > 0")
_WANTING = Query(sa.select(_chunks.c.segment, _chunks.c.state, _chunks.c.home).where(_not_at_home))
_ON_NODE = Query(
    sa.select(_chunks.c.segment, _chunks.c.state).where(_chunks.c.node == sa.bindparam("node"))
)
_users = _chunks.c.segment.bitwise_and(1) == 0
_dead_at = sa.select(_segments.c.dead_at).where(_segments.c.id == _chunks.c.segment)
_count = sa.select(sa.func.count()).where(_not_at_home, _dead_at.scalar_subquery() == 0)
MISSING = Query(_count.where(_chunks.c.state == LOST))
MISPLACED = Query(_count.where(_chunks.c.state == AWAY, _users))
"""The catalog's own chunks are left out: they are written whether or not clients write."""


class Need(NamedTuple):
    spare_chunks: int
    """How many more than the fewest that could hold the data are within reach."""
    segment: int
    size_bytes: int
    """To be rebuilt or moved."""


def needs(
    session: Session,
    codes: Codes,
    gone: Iterable[str],
    silent: Iterable[str] = (),
    closed: Iterable[str] = (),
) -> list[Need]:
    """Chunks on `gone` nodes count as lost. Those on `silent` ones only add to the danger.

    Chunks that are away need nothing yet if their home is `closed`.
    """
    work: Counter[int] = Counter()
    unreachable: Counter[int] = Counter()
    gone, closed = set(gone), set(closed)
    for segment, state, home in session.tuples(_WANTING):
        if state == LOST or home not in closed:
            work[segment] += 1
            unreachable[segment] += state == LOST
    if work or gone:
        for node in gone.union(silent):
            for segment, state in session.tuples(_ON_NODE, node=node):
                work[segment] += node in gone and (not state or not work[segment])
                unreachable[segment] += state != LOST
    queue = []
    for segment, count in work.items():
        row = session.get(SegmentRow, segment) if count else None
        if row and not row.dead_at:
            code = codes.load(session, row.base).code
            spare = code.slots - unreachable[segment] - -(-code.generator.shape[1] // code.alpha)
            # A segment that has lost nothing comes after every one that has.
            spare = spare if unreachable[segment] else spare + 1_000
            queue.append(Need(spare, segment, count * code.alpha * row.symbol_bytes))
    return sorted(queue)
