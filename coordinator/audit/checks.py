"""Asking a node for its verdict on chunks, and recording it."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.hedging import wait_for_prompt
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.metrics import Metrics
from coordinator.segments.copies import set_lost
from coordinator.segments.segment import ref_of
from coordinator.tasks import abandon
from services.errors import Unreachable
from services.logs import log
from services.protocol import wire
from services.protocol.chunk import chunk_checksum, unpack_head
from services.protocol.node_client import NodeClient
from services.traffic import Tally


class Verdict(Enum):
    SOUND = auto()
    ABSENT = auto()
    CORRUPT = auto()
    """Or unreadable, or not what the catalog's checksum says."""


@dataclass(frozen=True)
class Checker:
    """Where no verdict can be had, each method raises `NodeError`. That is never "sound"."""

    catalog: Catalog
    membership: Membership
    nodes: NodeClient
    traffic: Traffic
    metrics: Metrics

    async def verdict(self, chunk: ChunkRow, read_all: bool = True) -> Verdict:
        """Of a copy that may never have been acknowledged. Read in full, it is also synced."""
        return (await self._verdicts(chunk.node, [chunk], read_all, sync=read_all))[chunk]

    async def own_checksum(self, chunk: ChunkRow) -> bytes | None:
        """The checksum that a chunk's file has by its own head, if that is sound."""
        described = await self.nodes.describe(chunk.node, [ref_of(chunk).name])
        return chunk_checksum(unpack_head(described[0].head)[1]) if described else None

    async def check(self, node: str, chunks: Sequence[ChunkRow], read_all: bool) -> int:
        """Record which are lost, and which of the lost are back. Returns how many are bad."""
        verdicts = await self._verdicts(node, chunks, read_all)
        back = [c for c in chunks if c.state == LOST and verdicts[c] is Verdict.SOUND]
        if back and not read_all:
            # Its head proves little: a chunk that failed a read may not have reached quarantine.
            verdicts |= await self._verdicts(node, back, read_all=True)
            back = [chunk for chunk in back if verdicts[chunk] is Verdict.SOUND]
        bad = [chunk for chunk in chunks if verdicts[chunk] is not Verdict.SOUND]
        if not bad and not back:
            return 0

        def record(tx: Transaction) -> int:
            set_lost(tx, back, False)
            return set_lost(tx, bad, True)

        count = await self.catalog.write(record)
        if new := min(count, len([chunk for chunk in bad if chunk.state != LOST])):
            self.metrics.bad_chunks.labels("scrub" if read_all else "survey").inc(new)
            log("bad chunks", logging.WARNING, node=node, chunks=new)
        return count

    async def _verdicts(
        self, node: str, chunks: Sequence[ChunkRow], read_all: bool, sync: bool = False
    ) -> dict[ChunkRow, Verdict]:
        if not self.membership.members[node].answers:
            raise Unreachable(f"node {node} is down", node)
        refs = list(map(ref_of, chunks))
        task = asyncio.create_task(self.nodes.check(node, wire.Check(refs, read_all, sync)))
        try:
            if await wait_for_prompt(self.membership, {task: node}, patient=True):
                raise Unreachable(f"node {node} went down", node)
            checked = task.result()
        finally:
            abandon([task])
        self.traffic.count("scrub", Tally(disk_read_bytes=checked.disk_read_bytes))
        bad = dict.fromkeys(checked.absent, Verdict.ABSENT)
        bad |= dict.fromkeys(checked.corrupt, Verdict.CORRUPT)
        return {c: bad.get(ref.name, Verdict.SOUND) for c, ref in zip(chunks, refs, strict=True)}
