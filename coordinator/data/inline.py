"""Small objects' bodies ride in their commit, and are packed into segments about a second later.

A commit costs an append on a few nodes, where a segment costs a new file on each. Until it is
packed, a body is as safe as the rows that name it: in the catalog, its logs and its backups.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BodyRow, BucketRow, CoordinatorRow, ExtentRow
from coordinator.catalog.seals import is_intact, sealed
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.errors import NotPacked, Unavailable
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.encoding import segment_of
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.lifetime import register
from coordinator.segments.segment import NewSegment
from coordinator.tasks import Tasks
from services.faults.crash import crash_point

T = TypeVar("T")

MAX_BACKLOG_BYTES = 12 * 1024 * 1024
"""Past this, small objects go to segments at once. A node's log holds a little more."""
ROOM_SHARE = 0.25
"""Nor may they outweigh this much of any disk's reserve, or of its room above that. One disk may
have to take all of them in its log, in backups and in a segment, and a full one still in a backup:
no space comes back until that is stored."""
PAGE = 2048
PATIENT_STEPS = 3
"""Shipping packs first. What is still there after so many steps is packed without it."""
ATTEMPTS = 4

_bodies = sql(BodyRow).c
_BACKLOG = Query(sa.select(sa.func.sum(sa.func.length(_bodies.data))))
_OLDEST = Query(sa.select(sa.func.min(_bodies.content)))
_NEWEST = Query(sa.select(sa.func.max(_bodies.content)))
_WANTED = Query(
    sa.select(_bodies.content, _bodies.wanted).where(
        _bodies.content.between(sa.bindparam("first"), sa.bindparam("last"))
    )
)


def inline_bytes(session: Session) -> int:
    return session.number(_BACKLOG)


class InlineBodies:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        lease: Lease,
        segments: SegmentWriter,
        tasks: Tasks,
        limit_bytes: int,
    ) -> None:
        self._backlog_bytes = 0
        """As last counted, and what this coordinator has admitted since."""
        self._room_bytes: int | None = None
        """What that may grow to. It is worked out again after each count."""
        self._admitters = 1
        """All workers of all coordinators, which share what room is left."""
        self._is_stuck = False
        """The last packing failed. Until one succeeds, only `step` tries again unasked."""
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._lease, self._segments, self._limit_bytes = lease, segments, limit_bytes
        self._storable: dict[Pinned, bool] = {}
        """By the states of the nodes in `_judged_by`."""
        self._judged_by: object = None
        self._tasks, self._packing = tasks, asyncio.Lock()
        self._oldest = self._steps_waited = 0

    @property
    def packable_bytes(self) -> int:
        return 0 if self._is_stuck else self._backlog_bytes

    def admit(self, pinned: Pinned, size_bytes: int) -> bool:
        """Whether a body may be kept inline. One that a segment could not take now may not."""
        if not 0 < size_bytes <= self._limit_bytes or pinned.code.key_symbols:
            return False
        if self._room_bytes is None:
            left_bytes = _room_for_bodies(self._membership) - self._backlog_bytes
            self._room_bytes = self._backlog_bytes + left_bytes // self._admitters
        if self._backlog_bytes + size_bytes > self._room_bytes or not self._could_store(pinned):
            return False
        self._backlog_bytes += size_bytes
        return True

    async def step(self) -> None:
        oldest = await self._count()
        waits = oldest == self._oldest or self._is_stuck
        self._steps_waited, self._oldest = self._steps_waited + 1 if waits else 0, oldest
        if oldest and self._steps_waited >= PATIENT_STEPS and (self._lease.leads or self._is_stuck):
            self._steps_waited = 0
            await self.pack()

    async def pack(self, minding: str = "") -> None:
        """All that are inline now, but for damaged ones. Raises `Unavailable` if others remain,
        or only for those of the bucket that it is `minding`."""
        async with self._packing:
            after, failure, has_failed = 0, None, False
            newest = await self._catalog.lookup(lambda session: session.number(_NEWEST))
            while after < newest:
                after, by_code = await self._catalog.read(partial(_page, after=after, end=newest))
                for digest, bodies in by_code.items():
                    try:
                        await self._store(digest, bodies)
                    except Unavailable as error:
                        has_failed = True
                        if not minding or any(body.bucket == minding for body in bodies):
                            failure = error
            self._is_stuck = has_failed
            await self._count()
        if failure:
            raise failure

    async def pack_within(self, seconds: float) -> None:
        """For a caller that goes on regardless. So does the packing."""
        await asyncio.wait([self._tasks.spawn(self.pack())], timeout=seconds)

    async def once_packed(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """For what needs an object's extents: if it meets an inline body, pack and try again."""
        failure = None
        for _ in range(ATTEMPTS):
            with suppress(NotPacked):
                return await attempt()
            try:
                await self.pack()
            except Unavailable as error:  # It may concern another code's bodies only.
                failure = error
                break
        try:
            return await attempt()
        except NotPacked as error:
            raise failure or error from None

    def _could_store(self, pinned: Pinned) -> bool:
        membership = self._membership
        members = () if membership.all_up else membership.members.values()
        if self._is_stuck or any(member.short_of_space for member in members):
            return False
        states = membership.placer, [member.state for member in members]
        if states != self._judged_by:
            self._judged_by, self._storable = states, {}
        if pinned not in self._storable:
            self._storable[pinned] = self._segments.could_store(pinned)
        return self._storable[pinned]

    async def _count(self) -> int:
        """Returns the oldest body's content, or 0 if there is none."""

        def look(session: Session) -> tuple[int, int, int]:
            admitters = max(1, len(session.rows(CoordinatorRow)))
            return inline_bytes(session), session.number(_OLDEST), admitters

        self._backlog_bytes, oldest, self._admitters = await self._catalog.lookup(look)
        self._is_stuck, self._room_bytes = self._is_stuck and bool(oldest), None
        return oldest

    async def _store(self, digest: bytes, bodies: list[BodyRow]) -> None:
        pinned = await self._catalog.lookup(lambda session: self._codes.load(session, digest))
        buffer, length = segment_of(pinned.code, [body.data for body in bodies])
        with self._lease.hold(()) as hold:
            segment = hold.cover(self._lease.new_id())
            new = await self._segments.store(pinned, segment, buffer, length)
            crash_point("pack-stored")
            # No read need wait for it: were it lost, the bodies would be inline again.
            await self._catalog.write(lambda tx: _swap(tx, new, bodies), urgent=False)
        crash_point("pack-committed")


def _room_for_bodies(membership: Membership) -> int:
    reports = [m.report for m in membership.in_service() if m.reliable and m.report]
    rooms = (min(r.reserve_bytes, r.free_bytes - r.reserve_bytes) for r in reports)
    return min(MAX_BACKLOG_BYTES, int(ROOM_SHARE * min(rooms, default=0)))


def _page(session: Session, after: int, end: int) -> tuple[int, dict[bytes, list[BodyRow]]]:
    """The last content of the next page, and its bodies by the code that they are to have."""
    page = session.page(BodyRow, (after,), PAGE)
    buckets = {name: session.get(BucketRow, name) for name in {body.bucket for body in page}}
    by_code = defaultdict(list)
    for body in filter(is_intact, page):
        if bucket := buckets[body.bucket]:
            by_code[body.wanted or bucket.code].append(body)
    return page[-1].content if page else end, by_code


def _swap(tx: Transaction, new: NewSegment, bodies: list[BodyRow]) -> None:
    """Goes by the bodies as they are now: some may have been deleted, or packed by another."""
    wanted = dict(tx.tuples(_WANTED, first=bodies[0].content, last=bodies[-1].content))
    packed, extents, start, row = [], [], 0, new.row
    for body in bodies:
        if (code := wanted.get(body.content)) is not None:
            place = row.id, start, len(body.data)
            extents.append(
                sealed(ExtentRow(body.content, 0, *place, body.bucket, row.base, 0, code))
            )
            packed.append(body)
        start += len(body.data)
    register(tx, new, sum(extent.length for extent in extents))
    tx.put(*extents)
    tx.delete(*packed)
