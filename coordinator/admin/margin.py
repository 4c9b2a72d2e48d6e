"""How much more the weakest data can lose, counting only chunks that can be vouched for."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, BucketRow, NodeRow, QueueRow
from coordinator.catalog.session import Session
from coordinator.catalog.table import Query, sql
from coordinator.cluster.clusters import clusters_survived_on
from coordinator.cluster.margin import spread, weakest
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.cluster.standing import read_outlook
from coordinator.errors import DamagedRow
from coordinator.rebalance.recoder import codes_in
from coordinator.rebalance.rehoming import rehoming_pending
from coordinator.segments.codes import Codes
from coordinator.segments.queue import UNRECOVERABLE, QueueState, Urgency
from coordinator.segments.segment import Segment, load_segment, require_known_nodes, segments_on
from rackcodes.analysis.survival import decodes, nodes_survived, racks_survived
from rackcodes.code import Code
from services.protocol.chunk import holds_catalog

MARGIN_SEGMENTS = 500
"""It is worked out by rank for this many from the head of the queue, and as many on nodes that are
not counted on. If there are more, the rest are taken to have lost all that they might have."""

_queue = sql(QueueRow)
_weakened = sa.and_(
    _queue.c.state == sa.bindparam("state"),
    _queue.c.urgency < sa.bindparam("below"),
    _queue.c.segment.bitwise_and(1) == 0,
)
_WEAKENED = Query(
    sa.select(_queue).where(_weakened).order_by(_queue.c.urgency).limit(sa.bindparam("limit"))
)
_MOST_DISTURBED = Query(sa.select(sa.func.max(_queue.c.lost + _queue.c.away)).where(_weakened))


@dataclass(frozen=True)
class Margin:
    """How many more of any nodes, or of any racks, the weakest data survives; null without data."""

    nodes: int | None
    racks: int | None
    unreadable_segments: int
    clusters: int | None = None
    """Only in a store of several clusters."""


@dataclass(frozen=True)
class _Sample:
    codes: dict[bytes, Code]
    segments: list[Segment]
    nodes: dict[str, NodeRow]
    uncounted: set[str]
    """Down, failing or not yet surveyed."""
    unsampled: set[str]
    """Those of them that may have further segments."""
    unsampled_slots: int
    """The most that any segment outside the sample has lost or has badly placed."""
    unrecoverable: int
    placer: Placer
    rehoming: bool
    """Some segments may still have the homes of an earlier topology."""


@dataclass(frozen=True)
class Margins:
    catalog: Catalog
    codes: Codes
    membership: Membership

    async def margin(self) -> Margin:
        unreliable = {node for node, m in self.membership.members.items() if not m.reliable}
        sample = await self.catalog.read(lambda session: self._sample(session, unreliable))
        return await asyncio.to_thread(_margin, sample) if sample.codes else Margin(None, None, 0)

    def _sample(self, session: Session, unreliable: set[str]) -> _Sample:
        outlook = read_outlook(session)
        uncounted = (unreliable & outlook.nodes.keys()) | outlook.unsurveyed
        ids, unsampled_slots = _most_endangered(session)
        held = {node: segments_on(session, node, 0, MARGIN_SEGMENTS + 1) for node in uncounted}
        touched = sorted({segment for segments in held.values() for segment in segments})
        exhaustive = max(map(len, [touched, *held.values()])) <= MARGIN_SEGMENTS
        segments = []
        for segment_id in ids.union(touched[:MARGIN_SEGMENTS]):
            with suppress(DamagedRow):
                segment = load_segment(session, self.codes, segment_id)
                if segment and not segment.row.dead_at and not holds_catalog(segment_id):
                    require_known_nodes(segment, outlook.nodes)
                    segments.append(segment)
        digests = {d for row in session.rows(BucketRow) for d in codes_in(session, row)}
        digests.update(segment.row.base for segment in segments)
        return _Sample(
            codes={digest: self.codes.load(session, digest).code for digest in digests},
            segments=segments,
            nodes=outlook.nodes,
            uncounted=uncounted,
            unsampled=set() if exhaustive else {node for node in held if held[node]},
            unsampled_slots=unsampled_slots,
            unrecoverable=0
            if exhaustive and not unsampled_slots
            else session.counter(UNRECOVERABLE),
            placer=self.membership.placer,
            rehoming=rehoming_pending(session, self.membership.placer),
        )


def _most_endangered(session: Session) -> tuple[set[int], int]:
    """Of the queue's segments that are less protected than at home, or may be. If there are too
    many, also the most chunks that any of them has lost or away."""
    rows, worst = [], 0
    for state in QueueState:
        below = Urgency.MOVE + 1 if state is QueueState.NEW else Urgency.RELEASE
        values = {"state": state.value, "below": int(below)}
        found = session.rows(QueueRow, _WEAKENED, limit=MARGIN_SEGMENTS + 1, **values)
        if len(found) > MARGIN_SEGMENTS:
            worst = max(worst, session.number(_MOST_DISTURBED, **values))
        rows += found
    rows.sort(key=lambda row: row.urgency)
    worst = max([worst, *(row.lost + row.away for row in rows[MARGIN_SEGMENTS:])])
    return {row.segment for row in rows[:MARGIN_SEGMENTS]}, worst


def _margin(sample: _Sample) -> Margin:
    nodes = {digest: nodes_survived(code).count for digest, code in sample.codes.items()}
    racks = {digest: racks_survived(code).count for digest, code in sample.codes.items()}
    by_node, by_rack = [], []
    for segment in sample.segments:
        code, chunks, homes = segment.pinned.code, segment.chunks, segment.homes
        # Of a generator that functional repair has changed, only its rule is known.
        promised = code.functional.nodes_survived if code.functional else 0
        known = nodes.get(segment.row.code, promised), racks.get(segment.row.code, 0)
        at = [None if c.state == LOST or c.node in sample.uncounted else c.node for c in chunks]
        by_node.append(spread(code, known[0], [[c.slot] for c in chunks], at, homes))
        at = [node and sample.nodes[node].rack for node in at]
        homes = [sample.nodes[node].rack for node in homes]
        by_rack.append(spread(code, known[1], code.racks, at, homes))
    unsampled_racks = {sample.nodes[node].rack for node in sample.unsampled}
    spare_nodes, unreadable = weakest(
        by_node, min(nodes.values()) - len(sample.unsampled) - sample.unsampled_slots
    )
    spare_racks, _ = weakest(
        by_rack, min(racks.values()) - len(unsampled_racks) - sample.unsampled_slots
    )
    unreadable -= sum(_lives_on_second_copies(each, sample.uncounted) for each in sample.segments)
    clusters = _spare_clusters(sample) if len(sample.placer.topology.clusters) > 1 else None
    return Margin(spare_nodes, spare_racks, max(unreadable, sample.unrecoverable), clusters)


def _lives_on_second_copies(segment: Segment, uncounted: set[str]) -> bool:
    """A secure code's spares add nothing to the margin, but may be why it can still be read."""
    code = segment.pinned.code
    if not (code.key_symbols and segment.spares):
        return False
    slots = frozenset(c.slot for c in segment.chunks if c.state != LOST and c.node not in uncounted)
    spared = {spare.slot for spare in segment.spares if spare.node not in uncounted}
    return not decodes(code, slots) and decodes(code, slots | spared)


def _spare_clusters(sample: _Sample) -> int:
    if sample.rehoming:
        return 0
    known = {
        digest: clusters_survived_on(code, sample.placer, racks_survived(code).count)
        for digest, code in sample.codes.items()
    }
    spreads = []
    for segment in sample.segments:
        homes = [sample.nodes[home].cluster for home in segment.homes]
        units = [[slot for slot, at in enumerate(homes) if at == home] for home in set(homes)]
        at = [
            None if c.state == LOST or c.node in sample.uncounted else sample.nodes[c.node].cluster
            for c in segment.chunks
        ]
        survived = known.get(segment.row.code, 0)
        spreads.append(spread(segment.pinned.code, survived, units, at, homes))
    unsampled = {sample.nodes[node].cluster for node in sample.unsampled}
    return weakest(spreads, min(known.values()) - len(unsampled) - sample.unsampled_slots)[0]
