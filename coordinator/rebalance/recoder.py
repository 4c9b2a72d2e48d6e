"""Bringing a bucket's data to the bucket's code, or to the one that a lifecycle rule has named.

The catalog is all the state there is: whatever extent has another code than is wanted of it is
still to do. So recoding resumes by itself, and also takes care of copies from other buckets.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketRow, ExtentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.data.inline import InlineBodies
from coordinator.data.rewriter import Rewriter
from coordinator.errors import NotFound, Unavailable
from coordinator.jobs import Jobs
from coordinator.namespace.versions.rules import lifecycle_of
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.segment import LAST_SEGMENT
from services.clock import Clock

PAGE = 1000

_extents = sql(ExtentRow)
_in_bucket = _extents.c.bucket == sa.bindparam("bucket")
_wanted = _extents.c.wanted == sa.bindparam("wanted")
_NEXT_WANTED = Query(
    sa.select(_extents.c.wanted)
    .where(_in_bucket, _extents.c.wanted > sa.bindparam("wanted"))
    .order_by(_extents.c.wanted)
    .limit(1)
)
_AFTER = Query(
    sa.select(_extents.c.code, _extents.c.segment)
    .where(_in_bucket, _wanted)
    .where(
        sa.tuple_(_extents.c.code, _extents.c.segment)
        > sa.tuple_(
            sa.bindparam("code", type_=sa.LargeBinary), sa.bindparam("segment", type_=sa.BigInteger)
        )
    )
    .order_by(_extents.c.code, _extents.c.segment)
    .limit(sa.bindparam("limit"))
)
_BYTES_TO_DO = Query(
    sa.select(sa.func.sum(_extents.c.length)).where(
        _in_bucket, _wanted, _extents.c.code != sa.bindparam("code")
    )
)

Cursor = tuple[bytes, int]


@dataclass(frozen=True)
class Recoded:
    recoded_bytes: int
    seconds: float


class _Goal(NamedTuple):
    """Those of a bucket's extents that have this `wanted`, and the code that they are to have."""

    bucket: str
    wanted: bytes
    code: bytes


def codes_in(session: Session, bucket: BucketRow) -> set[bytes]:
    """The digests of the codes that a bucket's data was written with."""
    return {code for goal in _goals(session, bucket) for code in _codes_of(session, goal)}


def codes_wanted(session: Session, bucket: BucketRow) -> set[bytes]:
    """The digests of the codes that its data is to have, now or by its lifecycle rules."""
    named = {transition.code for transition in lifecycle_of(session, bucket).transitions}
    return named | {goal.code for goal in _goals(session, bucket)}


def _goals(session: Session, bucket: BucketRow) -> list[_Goal]:
    goals = [_Goal(bucket.name, b"", bucket.code)]
    while found := session.tuples(_NEXT_WANTED, bucket=bucket.name, wanted=goals[-1].wanted):
        goals.append(_Goal(bucket.name, found[0][0], found[0][0]))
    return goals


def _codes_of(session: Session, goal: _Goal) -> set[bytes]:
    """Those that its extents have now."""
    digests = [b""]
    while found := _page(session, goal, (digests[-1], LAST_SEGMENT), 1):
        digests.append(found[0][0])
    return set(digests[1:])


def _page(session: Session, goal: _Goal, after: Cursor, limit: int) -> list[Cursor]:
    return session.tuples(
        _AFTER, bucket=goal.bucket, wanted=goal.wanted, code=after[0], segment=after[1], limit=limit
    )


class Recoder:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        lease: Lease,
        inline: InlineBodies,
        rewriter: Rewriter,
        give_way: Callable[[], Awaitable[None]],
        jobs: Jobs,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._lease = catalog, codes, lease
        self._rewriter, self._jobs, self._clock = rewriter, jobs, clock
        self._inline, self._give_way = inline, give_way
        self._asked: list[str] = []

    async def recode(self, bucket: str, pinned: Pinned) -> Recoded:
        """Give the bucket a new code, and return once its data has it. What rules moved stays."""
        started = self._clock.monotonic()

        def change(tx: Transaction) -> None:
            if (row := tx.get(BucketRow, bucket)) is None:
                raise NotFound(f"there is no bucket {bucket}")
            pinned.save(tx)
            tx.put(row._replace(code=pinned.digest))

        self._asked.append(bucket)
        try:
            with suppress(Unavailable):  # So they count as recoded, if the old code still works.
                await self._inline.pack()
            await self._catalog.write(change)
            await self._inline.pack(minding=bucket)
            total = 0
            while True:
                size, unreadable = await self._round(bucket, b"", lambda: True)
                total += size
                if not size and unreadable:
                    raise Unavailable(f"{unreadable} segments of {bucket} cannot be read to recode")
                if not size:
                    return Recoded(total, round(self._clock.monotonic() - started, 3))
        finally:
            self._asked.remove(bucket)

    async def step(self) -> bool:
        def unfinished(session: Session) -> list[_Goal]:
            goals = [goal for row in session.rows(BucketRow) for goal in _goals(session, row)]
            return [goal for goal in goals if _codes_of(session, goal) - {goal.code}]

        for goal in await self._catalog.read(unfinished):
            await self._round(goal.bucket, goal.wanted, partial(self._unattended, goal.bucket))
        return False

    def _unattended(self, bucket: str) -> bool:
        return self._lease.leads and bucket not in self._asked

    async def _round(
        self, bucket: str, wanted: bytes, go_on: Callable[[], bool]
    ) -> tuple[int, int]:
        """Once over one goal. Returns the bytes recoded and the segments that were unreadable."""

        def goal_now(session: Session) -> _Goal | None:
            row = session.get(BucketRow, bucket)
            return _Goal(bucket, wanted, wanted or row.code) if row else None

        catalog = self._catalog
        goal = await catalog.lookup(goal_now)
        if goal is None or not go_on():
            return 0, 0
        pinned = await catalog.read(lambda session: self._codes.load(session, goal.code))
        total = await catalog.read(lambda session: session.number(_BYTES_TO_DO, **goal._asdict()))

        def chosen(session: Session, extent: ExtentRow) -> bool:
            is_its = (extent.bucket, extent.wanted) == (bucket, wanted)
            return is_its and extent.code != goal.code and goal_now(session) == goal

        after, unreadable = (b"", 0), 0
        with self._jobs.track("recode", total) as job:
            while go_on() and (page := await catalog.read(partial(_to_do, goal=goal, after=after))):
                await self._give_way()
                done = await self._rewriter.rewrite(pinned, [s for _, s in page], chosen)
                after = page[done.taken - 1]
                job.done_bytes += done.size_bytes
                unreadable += done.unreadable
        return job.done_bytes, unreadable


def _to_do(session: Session, goal: _Goal, after: Cursor) -> list[Cursor]:
    """The next segments that hold extents of the goal under another code."""
    while page := _page(session, goal, after, PAGE):
        if others := [(code, segment) for code, segment in page if code != goal.code]:
            return list(dict.fromkeys(others))
        after = goal.code, LAST_SEGMENT
    return []
