"""Bringing a bucket's data to the bucket's code.

The catalog is all the state there is: whatever extent has another code than its bucket is still
to do. So recoding resumes by itself, and also takes care of copies from other buckets.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketRow, ExtentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.data.rewriter import Rewriter
from coordinator.errors import NotFound, Unavailable
from coordinator.jobs import Jobs
from coordinator.segments.codes import Codes, Pinned
from services.clock import Clock

PAGE = 1000
_LAST_SEGMENT = 2**63 - 1

_extents = sql(ExtentRow)
_in_bucket = _extents.c.bucket == sa.bindparam("bucket")
_AFTER = Query(
    sa.select(_extents.c.code, _extents.c.segment)
    .where(_in_bucket)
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
        _in_bucket, _extents.c.code != sa.bindparam("code")
    )
)

Cursor = tuple[bytes, int]


@dataclass(frozen=True)
class Recoded:
    recoded_bytes: int
    seconds: float


def codes_in(session: Session, bucket: str) -> list[bytes]:
    """The digests of the codes that a bucket's data was written with."""
    digests = [b""]
    while found := session.tuples(
        _AFTER, bucket=bucket, code=digests[-1], segment=_LAST_SEGMENT, limit=1
    ):
        digests.append(found[0][0])
    return digests[1:]


class Recoder:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        lease: Lease,
        rewriter: Rewriter,
        give_way: Callable[[], Awaitable[None]],
        jobs: Jobs,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._lease = catalog, codes, lease
        self._rewriter, self._jobs, self._clock = rewriter, jobs, clock
        self._give_way = give_way
        self._asked: list[str] = []

    async def recode(self, bucket: str, pinned: Pinned) -> Recoded:
        """Give the bucket a new code, and return once all its data has it."""
        started = self._clock.monotonic()

        def change(tx: Transaction) -> None:
            if (row := tx.get(BucketRow, bucket)) is None:
                raise NotFound(f"there is no bucket {bucket}")
            pinned.save(tx)
            tx.put(row._replace(code=pinned.digest))

        self._asked.append(bucket)
        try:
            await self._catalog.write(change)
            total = 0
            while True:
                size, unreadable = await self._round(bucket, lambda: True)
                total += size
                if not size and unreadable:
                    raise Unavailable(f"{unreadable} segments of {bucket} cannot be read to recode")
                if not size:
                    return Recoded(total, round(self._clock.monotonic() - started, 3))
        finally:
            self._asked.remove(bucket)

    async def step(self) -> bool:
        def unfinished(session: Session) -> list[str]:
            buckets = session.rows(BucketRow)
            return [row.name for row in buckets if set(codes_in(session, row.name)) - {row.code}]

        for bucket in await self._catalog.read(unfinished):
            await self._round(bucket, partial(self._unattended, bucket))
        return False

    def _unattended(self, bucket: str) -> bool:
        return self._lease.leads and bucket not in self._asked

    async def _round(self, bucket: str, go_on: Callable[[], bool]) -> tuple[int, int]:
        """Once over the bucket. Returns the bytes recoded and the segments that were unreadable."""
        catalog = self._catalog
        row = await catalog.lookup(lambda session: session.get(BucketRow, bucket))
        if row is None or not go_on():
            return 0, 0
        pinned = await catalog.read(lambda session: self._codes.load(session, row.code))
        total = await catalog.read(lambda s: s.number(_BYTES_TO_DO, bucket=bucket, code=row.code))

        def chosen(session: Session, extent: ExtentRow) -> bool:
            if extent.bucket != bucket or extent.code == row.code:
                return False
            now = session.get(BucketRow, bucket)
            return now is not None and now.code == row.code

        after, unreadable = (b"", 0), 0
        with self._jobs.track("recode", total) as job:
            while go_on() and (
                page := await catalog.read(partial(_to_do, bucket=row, after=after))
            ):
                await self._give_way()
                done = await self._rewriter.rewrite(pinned, [s for _, s in page], chosen)
                after = page[done.taken - 1]
                job.done_bytes += done.size_bytes
                unreadable += done.unreadable
        return job.done_bytes, unreadable


def _to_do(session: Session, bucket: BucketRow, after: Cursor) -> list[Cursor]:
    """The next segments that hold extents of the bucket under another code."""
    while page := session.tuples(
        _AFTER, bucket=bucket.name, code=after[0], segment=after[1], limit=PAGE
    ):
        if others := [(code, segment) for code, segment in page if code != bucket.code]:
            return list(dict.fromkeys(others))
        after = bucket.code, _LAST_SEGMENT
    return []
