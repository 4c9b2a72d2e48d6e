"""Deleting spares. This is the only place where a copy of a live segment is deleted.

Every chunk that counts is read in full first, `may_delete` judges what was seen, and the deletion
follows at once. It is never queued: by the time that a node came to it, the others might be gone.
"""

import asyncio
from dataclasses import dataclass
from functools import partial

from coordinator.audit.checks import Checker, Verdict
from coordinator.backup.journal import is_shipped
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow, SpareRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.membership import Membership
from coordinator.cluster.standing import Outlook, read_outlook
from coordinator.metrics import Metrics
from coordinator.repair.needs import releasable
from coordinator.repair.progress import Outcome
from coordinator.segments.copies import drop_spares
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.queue import CHUNKS_OF
from coordinator.segments.segment import Segment, copy_of
from services.clock import Clock
from services.errors import NodeError
from services.protocol.node_client import NodeClient

FRESH_SECONDS = 30
"""What was seen longer ago than this, as by a coordinator that was paused, is not acted on."""


@dataclass(frozen=True)
class SpareReleaser:
    catalog: Catalog
    loader: SegmentLoader
    membership: Membership
    nodes: NodeClient
    checker: Checker
    metrics: Metrics
    clock: Clock

    async def release(self, segment_id: int, outlook: Outlook, outcome: Outcome) -> None:
        """Raises `NodeError` if a spare's node does not do its part."""
        if (segment := await self.loader.load(segment_id)) is None:
            return
        believed = [
            c.node if outlook.of(c.node).reliable and c.state != LOST else None
            for c in segment.chunks
        ]
        present = []
        for spare in releasable(segment, believed, outlook, self.membership.peers):
            verdict = await self.checker.verdict(segment.as_chunk(spare), read_all=False)
            if verdict is Verdict.ABSENT:
                await self.catalog.write(partial(drop_spares, spares=[spare]))
            elif await self.catalog.lookup(partial(is_shipped, commit=spare.since)):
                present.append(spare)
        if not present:
            return
        seen_on = await asyncio.gather(*map(self._seen_on, segment.chunks))
        seen_at = self.clock.monotonic()
        condemn = partial(self._condemn, segment=segment, seen_on=seen_on)
        for spare in await self.catalog.write(condemn):
            if self.clock.monotonic() - seen_at > FRESH_SECONDS:
                return
            await self.nodes.delete(spare.node, [str(copy_of(spare).name)])
            await self.catalog.write(partial(drop_spares, spares=[spare]))
            self.metrics.deleted.inc()
            outcome.deleted_chunks += 1

    async def _seen_on(self, chunk: ChunkRow) -> str | None:
        if chunk.state == LOST or not self.membership.members[chunk.node].reliable:
            return None
        try:
            bad = await self.checker.check(chunk.node, [chunk], read_all=True)
        except NodeError:
            return None
        return None if bad else chunk.node

    def _condemn(
        self, tx: Transaction, segment: Segment, seen_on: list[str | None]
    ) -> list[SpareRow]:
        """From now on they cannot be promoted, so a late delete hits nothing that counts."""
        if tuple(tx.rows(ChunkRow, CHUNKS_OF, segment=segment.row.id)) != segment.chunks:
            return []
        going = [
            spare._replace(going=1)
            for seen in releasable(segment, seen_on, read_outlook(tx), self.membership.peers)
            if (spare := tx.get(SpareRow, seen.segment, seen.slot, seen.node, seen.stamp))
            # Or `recover` could bring back a row that names it.
            and is_shipped(tx, spare.since)
        ]
        tx.put(*going)
        return going
