"""What would be lost if some nodes' chunks were destroyed now, by rank."""

from collections.abc import Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from coordinator.audit.checks import Checker, Verdict
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow, SegmentRow
from coordinator.catalog.session import Session
from coordinator.cluster.membership import Membership
from coordinator.errors import DamagedRow
from coordinator.segments.codes import Codes
from coordinator.segments.segment import SEGMENTS_AFTER, Segment, load_segment
from rackcodes.analysis.survival import decodes
from services.errors import NodeError
from services.protocol.chunk import holds_catalog

PAGE = 500


@dataclass
class Loss:
    lost_bytes: int = 0
    """Users' bytes in segments of which too little would be left anywhere."""
    at_risk_bytes: int = 0
    """In those that would depend on nodes that are down."""
    waiting_for: list[str] = field(default_factory=list)
    """Those nodes."""


@dataclass(frozen=True)
class Forecast:
    catalog: Catalog
    codes: Codes
    membership: Membership
    checker: Checker

    async def loss(self, doomed: Set[str], erased: Set[str], suspect: Set[str]) -> Loss:
        """The catalog may not know yet that the `erased` nodes are empty, or that chunks on the
        `suspect` ones are bad, so the latter are read."""
        loss, after = Loss(), 0
        while True:
            after, segments = await self.catalog.read(partial(self._page, after))
            if not after:
                return loss
            for segment in segments:
                copies = [*segment.chunks, *map(segment.as_chunk, segment.spares)]
                left = [c for c in copies if c.state != LOST and c.node not in doomed]
                if any(c.state != LOST and c.node in doomed for c in copies):
                    await self._add(
                        loss, segment, [c for c in left if c.node not in erased], suspect
                    )

    def _page(self, after: int, session: Session) -> tuple[int, list[Segment]]:
        """The last id looked at, or 0 at the end, and the segments with users' data."""
        rows = session.rows(SegmentRow, SEGMENTS_AFTER, after=after, limit=PAGE)
        segments = []
        for row in rows:
            with suppress(DamagedRow):
                if row.live_bytes and not holds_catalog(row.id):
                    segments.append(load_segment(session, self.codes, row.id))
        return rows[-1].id if rows else 0, list(filter(None, segments))

    async def _add(
        self, loss: Loss, segment: Segment, left: list[ChunkRow], suspect: Set[str]
    ) -> None:
        def suffice(copies: list[ChunkRow]) -> bool:
            return decodes(segment.pinned.code, frozenset(copy.slot for copy in copies))

        up = {node for node, member in self.membership.members.items() if member.reliable}
        at_hand = [copy for copy in left if copy.node in up and copy.node not in suspect]
        awaited = [copy for copy in left if copy.node not in up]
        for copy in left:
            if copy.node in up and copy.node in suspect and not suffice(at_hand):
                try:
                    if await self.checker.verdict(copy) is Verdict.SOUND:
                        at_hand.append(copy)
                except NodeError:
                    awaited.append(copy)
        if suffice(at_hand):
            return
        if suffice(at_hand + awaited):
            loss.at_risk_bytes += segment.row.live_bytes
            loss.waiting_for = sorted({*loss.waiting_for, *(copy.node for copy in awaited)})
        else:
            loss.lost_bytes += segment.row.live_bytes
