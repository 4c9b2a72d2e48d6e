"""Naming the objects that cannot be read, and whether any node could bring them back."""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Query

from coordinator.audit.checks import Checker, Verdict
from coordinator.audit.survey import Surveyor
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    LOST,
    ChunkRow,
    DamagedObjectRow,
    ExtentRow,
    QueueRow,
    VersionRow,
)
from coordinator.catalog.session import Session
from coordinator.cluster.membership import Membership
from coordinator.errors import DamagedRow
from coordinator.namespace.versions.lookup import version_id, versions_after
from coordinator.segments.bands import symbols_of
from coordinator.segments.codes import Codes
from coordinator.segments.extents import IN_SEGMENT
from coordinator.segments.segment import Segment, load_segment, require_known_nodes, segments_on
from rackcodes.analysis.survival import decodes
from rackcodes.codec.reading import read_plan
from rackcodes.errors import Unrecoverable
from services.errors import NodeError

PAGE = 500
MAX_OBJECTS = 10_000
SURVEY_SECONDS = 10


@dataclass(frozen=True)
class DamagedObject:
    bucket: str
    key: str
    state: Literal["waiting", "gone"]
    waiting_for: list[str]
    """With these nodes back, and their disks as they were, it can be read."""
    cause: str
    version: str | None = None
    """Its id, if it is not the current one."""


@dataclass(frozen=True)
class Damaged:
    objects: list[DamagedObject]
    """By bucket and key, and then newest first. A page ends with a key's last."""
    more: bool
    """Ask again with the last one as `after_bucket` and `after_key`."""


@dataclass(frozen=True)
class _Damage:
    cause: str
    waiting_for: frozenset[str] = frozenset()
    """Empty if no node would help."""

    def plus(self, other: "_Damage") -> "_Damage":
        if self.waiting_for and other.waiting_for:
            return _Damage(self.cause, self.waiting_for | other.waiting_for)
        return other if self.waiting_for else self

    def of(self, row: VersionRow) -> DamagedObject:
        key, nodes = row.key.decode(errors="replace"), sorted(self.waiting_for)
        version = version_id(row) if row.superseded else None
        return DamagedObject(
            row.bucket, key, "waiting" if nodes else "gone", nodes, self.cause, version
        )


class _Suspect(NamedTuple):
    extents: list[ExtentRow]
    segment: Segment | _Damage
    """The latter if its rows are damaged."""


def router(
    catalog: Catalog,
    codes: Codes,
    membership: Membership,
    surveyor: Surveyor,
    checker: Checker,
) -> APIRouter:
    routes = APIRouter()

    @routes.get("/damaged", response_model_exclude_none=True)
    async def get_damaged(
        after_bucket: Annotated[str, Query(pattern=r"^[^\x00]*$")] = "", after_key: str = ""
    ) -> Damaged:
        """The objects that cannot be read, as far as is known. A scrub finds out the rest."""
        await membership.require_readable()
        await membership.ask_again(membership.members)
        await surveyor.finish(membership.members, SURVEY_SECONDS)
        return await _Search(catalog, codes, membership, checker).run(
            after_bucket, after_key.encode()
        )

    return routes


class _Search:
    """It goes through the segments in trouble, and through the objects only if any is damaged."""

    def __init__(
        self, catalog: Catalog, codes: Codes, membership: Membership, checker: Checker
    ) -> None:
        self._checker = checker
        self._catalog, self._codes, self._members = catalog, codes, dict(membership.members)
        self._silent = {node for node, member in self._members.items() if not member.answers}
        self._failing = {node for node, m in self._members.items() if m.state == "failing"}
        self._contents: dict[int, _Damage] = {}

    async def run(self, bucket: str, key: bytes) -> Damaged:
        async for segments in self._suspects():
            for suspect in await self._catalog.read(partial(self._in_doubt, ids=segments)):
                await self._examine(suspect)
        found: list[DamagedObject] = []
        async for listed in self._objects(bucket, key):
            for each in listed:
                is_full = len(found) >= MAX_OBJECTS
                if is_full and (each.bucket, each.key) != (found[-1].bucket, found[-1].key):
                    return Damaged(found, more=True)
                found.append(each)
        return Damaged(found, more=False)

    async def _suspects(self) -> AsyncIterator[list[int]]:
        async for queued in self._queue():
            yield [row.segment for row in queued if row.lost or row.unrecoverable]

        def on_unreliable_nodes(session: Session) -> list[int]:
            pages = [
                segments_on(session, node, after, PAGE) for node in self._silent | self._failing
            ]
            reach = min((page[-1] for page in pages if len(page) == PAGE), default=2**63)
            return sorted({segment for page in pages for segment in page if segment <= reach})

        after = 0
        while segments := await self._catalog.read(on_unreliable_nodes):
            yield segments
            after = segments[-1]

    async def _objects(self, bucket: str, key: bytes) -> AsyncIterator[list[DamagedObject]]:
        def with_damaged_rows(session: Session, rows: list[VersionRow]) -> list[DamagedObject]:
            listed = []
            for row in rows:
                recorded = any_recorded and session.get(DamagedObjectRow, *row[:3])
                damage = _Damage(recorded.cause) if recorded else self._contents.get(row.content)
                if damage:
                    listed.append(damage.of(row))
            return listed

        any_recorded = bool(await self._catalog.read(lambda s: s.page(DamagedObjectRow, None, 1)))
        if self._contents or any_recorded:
            after = VersionRow(bucket, key, 0)
            while rows := await self._catalog.read(
                partial(versions_after, after=after, count=PAGE)
            ):
                yield await self._catalog.read(partial(with_damaged_rows, rows=rows))
                after = rows[-1]

    async def _queue(self) -> AsyncIterator[list[QueueRow]]:
        after: QueueRow | None = None

        def look(session: Session) -> list[QueueRow]:
            return session.page(QueueRow, after, PAGE)

        while page := await self._catalog.read(look):
            yield page
            after = page[-1]

    def _in_doubt(self, session: Session, ids: list[int]) -> list[_Suspect]:
        """The segments that do not decode from the chunks that can be taken on trust."""
        suspects = []
        for segment_id in ids:
            extents = partial(session.rows, ExtentRow, IN_SEGMENT, segment=segment_id)
            try:
                if (segment := load_segment(session, self._codes, segment_id)) is None:
                    continue
                require_known_nodes(segment, self._members)
            except DamagedRow as error:
                suspects.append(_Suspect(extents(), _Damage(str(error))))
                continue
            if not decodes(segment.pinned.code, frozenset(c.slot for c in self._trusted(segment))):
                suspects.append(_Suspect(extents(), segment))
        return suspects

    async def _examine(self, suspect: _Suspect) -> None:
        extents, segment = suspect
        if isinstance(segment, _Damage):
            self._contents.update((extent.content, segment) for extent in extents)
            return
        at_hand, awaited = self._trusted(segment), []
        for copy in [*segment.chunks, *map(segment.as_chunk, segment.spares)]:
            if copy.node in self._silent:
                awaited += [] if copy.state == LOST else [copy]
            elif copy not in at_hand and (copy.state != LOST or copy.node in self._failing):
                verdict = None
                with suppress(NodeError):
                    verdict = await self._checker.verdict(copy)
                if verdict is Verdict.SOUND:
                    at_hand.append(copy)
                elif verdict is None or (verdict is Verdict.CORRUPT and copy.node in self._failing):
                    awaited.append(copy)  # Its node may read it once it is mended.
        for extent in extents:
            if damage := _damage(segment, extent, at_hand, awaited):
                known = self._contents.get(extent.content, damage)
                self._contents[extent.content] = known.plus(damage)

    def _trusted(self, segment: Segment) -> list[ChunkRow]:
        unreliable = self._silent | self._failing
        return [c for c in segment.chunks if c.state != LOST and c.node not in unreliable]


def _damage(
    segment: Segment, extent: ExtentRow, at_hand: list[ChunkRow], awaited: list[ChunkRow]
) -> _Damage | None:
    """A small object can be readable in a segment that is not."""

    def readable(copies: list[ChunkRow]) -> bool:
        wanted = symbols_of(extent.start, extent.start + extent.length, segment.row.symbol_bytes)
        try:
            read_plan(segment.pinned.code, wanted, tuple(sorted({copy.slot for copy in copies})))
        except Unrecoverable:
            return False
        return True

    if readable(at_hand):
        return None
    cause = f"too few chunks of segment {segment.row.id:x} can be read"
    if readable(at_hand + awaited):
        return _Damage(cause, frozenset(copy.node for copy in awaited))
    return _Damage(cause)
