"""A segment with its code and its copies, as the catalog has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sqlalchemy as sa

from coordinator.catalog.rows import AT_HOME, AWAY, LOST, ChunkRow, SegmentRow, SpareRow
from coordinator.catalog.seals import intact
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.cluster.shares import Shares
from coordinator.errors import DamagedRow
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.queue import CHUNKS_OF
from services.protocol.chunk import ChunkName
from services.protocol.wire import ChunkRef, Peer

MAX_SEGMENT_BYTES = 16 * 1024 * 1024
FULL_SEGMENT_BYTES = MAX_SEGMENT_BYTES // 2
"""Any two that are smaller fit into one, and compaction merges them."""
SMALL_SEGMENT_BYTES = 1024 * 1024
LAST_SEGMENT = 2**63 - 1
"""No id is higher."""

_chunks, _segments, _spares = sql(ChunkRow), sql(SegmentRow), sql(SpareRow)
SPARES_OF = Query(sa.select(_spares).where(_spares.c.segment == sa.bindparam("segment")))
SEGMENTS_AFTER = Query(
    sa.select(_segments)
    .where(_segments.c.id > sa.bindparam("after"))
    .order_by(_segments.c.id)
    .limit(sa.bindparam("limit"))
)
CHUNKS_ON = Query(
    sa.select(_chunks)
    .where(_chunks.c.node == sa.bindparam("node"))
    .where(
        sa.tuple_(_chunks.c.segment, _chunks.c.slot)
        > sa.tuple_(sa.bindparam("segment", type_=sa.BigInteger), sa.bindparam("slot"))
    )
    .order_by(_chunks.c.segment, _chunks.c.slot)
    .limit(sa.bindparam("limit"))
)
_SEGMENTS_ON = Query(
    sa.select(_chunks.c.segment)
    .where(_chunks.c.node == sa.bindparam("node"), _chunks.c.segment > sa.bindparam("after"))
    .order_by(_chunks.c.segment)
    .limit(sa.bindparam("limit"))
)


class Copy(NamedTuple):
    """A chunk's file."""

    node: str
    name: ChunkName


class Receipt(NamedTuple):
    """What a node was when it took a chunk: its disk, and its run or an earlier one."""

    disk: str
    boot: str


@dataclass(frozen=True)
class Segment:
    row: SegmentRow
    pinned: Pinned
    chunks: tuple[ChunkRow, ...]
    """The copies that count, by slot."""
    spares: tuple[SpareRow, ...]

    @property
    def homes(self) -> list[str]:
        return [chunk.home for chunk in self.chunks]

    @cached_property
    def not_lost(self) -> dict[int, ChunkRow]:
        """By slot. It is shared, and not to be changed."""
        return {chunk.slot: chunk for chunk in self.chunks if chunk.state != LOST}

    @property
    def nodes(self) -> set[str]:
        """All that its rows name."""
        return {*self.homes, *(c.node for c in self.chunks), *(s.node for s in self.spares)}

    @property
    def chunk_bytes(self) -> int:
        return self.pinned.code.alpha * self.row.symbol_bytes

    @property
    def copies(self) -> list[tuple[int, str]]:
        """The slot and node of each on record: lost ones and spares too."""
        rows: list[ChunkRow | SpareRow] = [*self.chunks, *self.spares]
        return [(row.slot, row.node) for row in rows]

    def shares(self, peers: Mapping[str, Peer]) -> Shares:
        return Shares(self.pinned.code, self.homes, peers, self.copies)

    def as_chunk(self, spare: SpareRow) -> ChunkRow:
        """The row that a spare would have, if it is what its slot's checksum says."""
        return found(self.chunks[spare.slot]._replace(node=spare.node, stamp=spare.stamp))


@dataclass(frozen=True)
class NewSegment(Segment):
    """Durable on its nodes, and perhaps not yet in the catalog."""

    receipts: Mapping[str, Receipt]


def copy_of(row: ChunkRow | SpareRow) -> Copy:
    return Copy(row.node, ChunkName(row.segment, row.slot, row.stamp))


def ref_of(chunk: ChunkRow) -> ChunkRef:
    return ChunkRef(str(copy_of(chunk).name), chunk.checksum)


def found(chunk: ChunkRow) -> ChunkRow:
    """The row of a chunk that is known to be on its node."""
    return chunk._replace(state=AT_HOME if chunk.node == chunk.home else AWAY)


def load_segment(session: Session, codes: Codes, segment: int) -> Segment | None:
    """Raises `DamagedRow`."""
    row = session.get(SegmentRow, segment)
    if row is None:
        return None
    pinned = codes.load(session, intact(row).code)
    chunks = tuple(session.rows(ChunkRow, CHUNKS_OF, segment=segment))
    slots = pinned.code.slots
    if len(chunks) != slots or chunks[0].slot != 0 or chunks[-1].slot != slots - 1:
        raise DamagedRow(f"the catalog does not have one row for each slot of segment {segment:x}")
    return Segment(row, pinned, chunks, tuple(session.rows(SpareRow, SPARES_OF, segment=segment)))


def require_known_nodes(segment: Segment, known: Mapping[str, object]) -> None:
    if unknown := segment.nodes - known.keys():
        raise DamagedRow(f"a row of segment {segment.row.id:x} names no node, but {min(unknown)!r}")


def segments_on(session: Session, node: str, after: int, limit: int) -> list[int]:
    """In order, each as often as the node has a chunk of it."""
    found = session.tuples(_SEGMENTS_ON, node=node, after=after, limit=limit)
    return [segment for (segment,) in found]
