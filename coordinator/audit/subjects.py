"""What a scrub goes through: each node's chunks, and the rows of all objects' versions.

Both are walked from the highest key down. New segments have higher ids, as most new objects have
higher keys, so steady writes cannot keep a round from ending.
"""

import logging
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.audit.checks import Checker
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import (
    ChunkRow,
    DamagedObjectRow,
    NodeRow,
    ObjectRow,
    SegmentRow,
    VersionRow,
)
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import TIME_ORIGIN, epoch_of
from coordinator.errors import DamagedRow
from coordinator.namespace.versions.lookup import (
    GIVEN_PLACE,
    across_tables,
    intact_version,
    place,
    version_at,
)
from coordinator.segments.codes import Codes
from coordinator.segments.extents import bytes_in_extents, locate
from coordinator.segments.lifetime import set_live_bytes
from coordinator.segments.segment import load_segment, require_known_nodes, segments_on
from services.logs import log

CHUNKS_PER_PAGE = 32
OBJECTS_PER_PAGE = 200

_chunks = sql(ChunkRow)
_on_node = _chunks.c.node == sa.bindparam("node")
_CHUNK_COUNT = Query(sa.select(sa.func.count()).select_from(_chunks).where(_on_node))
_CHUNKS_BELOW = Query(
    sa.select(_chunks)
    .where(_on_node)
    .where(
        sa.tuple_(_chunks.c.segment, _chunks.c.slot)
        < sa.tuple_(sa.bindparam("segment", type_=sa.BigInteger), sa.bindparam("slot"))
    )
    .order_by(_chunks.c.segment.desc(), _chunks.c.slot.desc())
    .limit(CHUNKS_PER_PAGE)
)
_LAST_OBJECTS = across_tables(VersionRow._fields, lambda _: [], downwards=True)
_OBJECTS_BELOW = across_tables(
    VersionRow._fields, lambda columns: [place(columns) < GIVEN_PLACE], downwards=True
)

TOP = msgpack.encode(None)
"""The cursor with which a round starts."""


class Page(NamedTuple):
    passed: int
    checked: int
    bad: int
    size_bytes: int
    cursor: bytes
    """Empty after the last page."""


class Subject(Protocol):
    @property
    def name(self) -> str: ...

    def count(self, session: Session) -> int: ...

    def oldest(self, session: Session, now: float) -> float:
        """When the oldest of what it has was written."""

    async def verify(self, cursor: bytes) -> Page:
        """The page below the cursor. Raises `NodeError` if it cannot be verified."""


@dataclass(frozen=True)
class NodeChunks:
    name: str
    catalog: Catalog
    checker: Checker

    def count(self, session: Session) -> int:
        return session.number(_CHUNK_COUNT, node=self.name)

    def oldest(self, session: Session, now: float) -> float:
        first = segments_on(session, self.name, after=0, limit=1)
        return min(now, TIME_ORIGIN + epoch_of(first[0])) if first else now

    async def verify(self, cursor: bytes) -> Page:
        segment, slot = msgpack.decode(cursor) or (2**63 - 1, 0)

        def look(session: Session) -> tuple[list[ChunkRow], dict[ChunkRow, int]]:
            page = session.rows(ChunkRow, _CHUNKS_BELOW, node=self.name, segment=segment, slot=slot)
            rows = {chunk: session.get(SegmentRow, chunk.segment) for chunk in page}
            return page, {chunk: row.size for chunk, row in rows.items() if row and not row.dead_at}

        page, live = await self.catalog.read(look)
        bad = await self.checker.check(self.name, list(live), read_all=True) if live else 0
        self.checker.metrics.scrubbed.inc(len(live))
        # Each segment counts once towards the progress of a scrub of all nodes.
        size_bytes = sum(size for chunk, size in live.items() if chunk.slot == 0)
        more = len(page) == CHUNKS_PER_PAGE
        return Page(
            len(page), len(live), bad, size_bytes, msgpack.encode(page[-1][:2]) if more else b""
        )


@dataclass(frozen=True)
class ObjectRows:
    catalog: Catalog
    codes: Codes
    name: str = ""

    def count(self, session: Session) -> int:
        return session.count(ObjectRow) + session.count(VersionRow)

    def oldest(self, session: Session, now: float) -> float:
        return now

    async def verify(self, cursor: bytes) -> Page:
        def look(session: Session) -> tuple[list[VersionRow], list[DamagedObjectRow]]:
            if below := msgpack.decode(cursor):
                # A cursor from before catalog 0005 has no ordinal.
                bucket, key, ordinal = [*below, 0][:3]
                page = session.rows(
                    VersionRow,
                    _OBJECTS_BELOW,
                    bucket=bucket,
                    key=key,
                    ordinal=ordinal,
                    count=OBJECTS_PER_PAGE,
                )
            else:
                page = session.rows(VersionRow, _LAST_OBJECTS, count=OBJECTS_PER_PAGE)
            return page, self._damaged(session, page, buried)

        buried: set[int] = set()
        page, damaged = await self.catalog.read(look)
        if buried:
            await self.catalog.write(partial(_revive, segments=buried))
        if damaged:
            await self.catalog.write(lambda tx: tx.put(*damaged))
            log("damaged rows", logging.ERROR, objects=len(damaged), first=damaged[0].cause)
        more = len(page) == OBJECTS_PER_PAGE
        return Page(
            len(page), len(page), len(damaged), 0, msgpack.encode(page[-1][:3]) if more else b""
        )

    async def forget_mended(self, after: DamagedObjectRow | None) -> DamagedObjectRow | None:
        """Look again at a page of the objects on record. Returns its last, if there are more."""

        def look(session: Session) -> tuple[list[DamagedObjectRow], list[DamagedObjectRow]]:
            listed = session.page(DamagedObjectRow, after, OBJECTS_PER_PAGE)
            rows = [row for each in listed if (row := version_at(session, *each[:3]))]
            still = {each[:3] for each in self._damaged(session, rows, set())}
            return listed, [each for each in listed if each[:3] not in still]

        def forget(tx: Transaction) -> None:
            tx.delete(*mended)

        listed, mended = await self.catalog.read(look)
        if mended:
            await self.catalog.write(forget)
        return listed[-1] if len(listed) == OBJECTS_PER_PAGE else None

    def _damaged(
        self, session: Session, objects: list[VersionRow], buried: set[int]
    ) -> list[DamagedObjectRow]:
        """Adds to `buried` their segments that are marked dead, which nothing would mend."""
        nodes = {row.id: row for row in session.rows(NodeRow)} if objects else {}
        damaged, sound = [], set[int]()
        for row in objects:
            try:
                extents = locate(session, intact_version(row).content, 0, row.size)
                if isinstance(extents, bytes):
                    continue
                for segment_id in {extent.segment for extent in extents} - sound:
                    if (segment := load_segment(session, self.codes, segment_id)) is None:
                        raise DamagedRow(f"the catalog has no row for segment {segment_id:x}")
                    require_known_nodes(segment, nodes)
                    sound.add(segment_id)
                    if segment.row.dead_at:
                        buried.add(segment_id)
            except DamagedRow as error:
                damaged.append(DamagedObjectRow(row.bucket, row.key, row.ordinal, str(error)))
        return damaged


def _revive(tx: Transaction, segments: set[int]) -> None:
    for segment in sorted(segments):
        if (row := tx.get(SegmentRow, segment)) and (live := bytes_in_extents(tx, segment)):
            set_live_bytes(tx, row, live)
