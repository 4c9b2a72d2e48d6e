"""Merging segments that are small or mostly dead."""

import asyncio
from functools import partial

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow, SegmentRow
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.data.rewriter import Rewriter
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.segment import CHUNKS_OF
from services.clock import Clock

PAGE = 256
WORTH_SEGMENTS = 8
WORTH_DEAD_BYTES = 64 * 1024
"""A batch is worth a new segment if it has that many segments, or frees this much."""
BUSY_SHARE = 0.1
"""Of the time, at most, while clients are reading or writing."""

_segments = sql(SegmentRow)
_SPARSE_AFTER = Query(
    sa.select(_segments)
    .where(sa.text("sparse = 1"))
    .where(
        sa.tuple_(_segments.c.base, _segments.c.id)
        > sa.tuple_(
            sa.bindparam("base", type_=sa.LargeBinary), sa.bindparam("id", type_=sa.BigInteger)
        )
    )
    .order_by(_segments.c.base, _segments.c.id)
    .limit(PAGE)
)


class Compactor:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        lease: Lease,
        rewriter: Rewriter,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._lease, self._rewriter, self._clock = lease, rewriter, clock

    async def step(self) -> bool:
        await self.compact(eager=False)
        return False

    async def compact(self, eager: bool = True) -> int:
        """One round over all sparse segments. Returns how many were merged."""
        after, merged = (b"", 0), 0
        while eager or self._lease.leads:
            started = self._clock.monotonic()
            found = await self._catalog.read(partial(self._next, after=after))
            if found is None:
                break
            pinned, rows, after = found
            dead = {r.id: r.size - r.live_bytes for r in rows if 2 * r.live_bytes < r.size}
            if (
                len(rows) >= (2 if eager else WORTH_SEGMENTS)
                or sum(dead.values()) >= WORTH_DEAD_BYTES
            ):
                ids, worth = [row.id for row in rows], partial(_gains, mostly_dead=set(dead))
                done = await self._rewriter.rewrite(pinned, ids, lambda *_: True, worth)
                after = pinned.digest, rows[done.taken - 1].id
                merged += done.taken - done.unreadable if done.size_bytes else 0
                if not eager and self._lease.busy:
                    await asyncio.sleep((self._clock.monotonic() - started) * (1 / BUSY_SHARE - 1))
        return merged

    def _next(
        self, session: Session, after: tuple[bytes, int]
    ) -> tuple[Pinned, list[SegmentRow], tuple[bytes, int]] | None:
        """The next sparse segments of one code. Damaged ones are left to the healer."""
        page = session.rows(SegmentRow, _SPARSE_AFTER, base=after[0], id=after[1])
        if not page:
            return None
        page = [row for row in page if row.base == page[0].base]
        members = self._membership.members

        def whole(row: SegmentRow) -> bool:
            return all(
                chunk.state != LOST and chunk.node in members and members[chunk.node].answers
                for chunk in session.rows(ChunkRow, CHUNKS_OF, segment=row.id)
            )

        pinned = self._codes.load(session, page[0].base)
        return pinned, list(filter(whole, page)), (page[0].base, page[-1].id)


def _gains(batch: set[int], mostly_dead: set[int]) -> bool:
    """A small segment rewritten alone is as small as before, and would come up again for ever."""
    return len(batch) > 1 or not batch.isdisjoint(mostly_dead)
