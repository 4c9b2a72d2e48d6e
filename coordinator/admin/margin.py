"""How much more the weakest data can lose."""

import asyncio
from dataclasses import dataclass

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, BucketRow
from coordinator.catalog.session import Session
from coordinator.cluster.margin import spread, weakest
from coordinator.cluster.membership import Membership
from coordinator.rebalance.recoder import codes_in
from coordinator.repair.queue import needs
from coordinator.segments.codes import Codes
from coordinator.segments.segment import Segment, load_segment
from rackcodes.analysis.survival import nodes_survived, racks_survived
from rackcodes.code import Code
from services.protocol.chunk import holds_catalog

MARGIN_SEGMENTS = 500
"""The margin is worked out for this many of the most endangered segments."""


@dataclass(frozen=True)
class Margin:
    """How many more of any nodes, or of any racks, the weakest data survives; null without data."""

    nodes: int | None
    racks: int | None
    unreadable_segments: int


class Margins:
    def __init__(self, catalog: Catalog, codes: Codes, membership: Membership) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership

    async def margin(self) -> Margin:
        members = dict(self._membership.members)
        silent = [node for node, member in members.items() if not member.answers]

        def look(session: Session) -> tuple[dict[bytes, Code], list[Segment]]:
            queue = [n for n in needs(session, self._codes, silent) if not holds_catalog(n.segment)]
            loaded = (
                load_segment(session, self._codes, n.segment) for n in queue[:MARGIN_SEGMENTS]
            )
            segments = list(filter(None, loaded))
            digests = {d for row in session.rows(BucketRow) for d in codes_in(session, row.name)}
            digests.update(segment.row.base for segment in segments)
            return {digest: self._codes.load(session, digest).code for digest in digests}, segments

        def work_out(codes: dict[bytes, Code], segments: list[Segment]) -> Margin:
            nodes = {digest: nodes_survived(code).count for digest, code in codes.items()}
            racks = {digest: racks_survived(code).count for digest, code in codes.items()}
            by_node, by_rack = [], []
            for segment in segments:
                code, chunks = segment.pinned.code, segment.chunks
                # Of a generator that functional repair has changed, only its rule is known.
                promised = code.functional.nodes_survived if code.functional else 0
                known = nodes.get(segment.row.code, promised), racks.get(segment.row.code, 0)
                at = [None if c.state == LOST or c.node in silent else c.node for c in chunks]
                homes = [chunk.home for chunk in chunks]
                by_node.append(spread(code, known[0], [[c.slot] for c in chunks], at, homes))
                at = [node and members[node].row.rack for node in at]
                homes = [members[node].row.rack for node in homes]
                by_rack.append(spread(code, known[1], code.racks, at, homes))
            spare_nodes, unreadable = weakest(by_node, min(nodes.values()))
            return Margin(spare_nodes, weakest(by_rack, min(racks.values()))[0], unreadable)

        codes, segments = await self._catalog.read(look)
        return (
            await asyncio.to_thread(work_out, codes, segments) if codes else Margin(None, None, 0)
        )
