"""Getting a range of one segment from the nodes, round whichever of them fail."""

import asyncio
import logging
from dataclasses import dataclass
from enum import IntEnum, auto

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow
from coordinator.cluster.hedging import if_prompt, wait_for_prompt
from coordinator.cluster.membership import Membership
from coordinator.cluster.sourcing import Sourcing
from coordinator.cluster.traffic import Traffic
from coordinator.errors import Invalid, StoreError, Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.bands import Transfers, plan_range, symbols_of
from coordinator.segments.copies import set_lost
from coordinator.segments.encoding import INLINE_BYTES
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.segment import Segment, ref_of
from coordinator.tasks import Tasks, abandon
from rackcodes.analysis.survival import decodes
from rackcodes.codec.reading import ReadPlan, read_plan
from rackcodes.errors import Unrecoverable
from services.budget import Budget
from services.errors import Absent, Corrupt, NodeError
from services.logs import log
from services.protocol.node_client import NodeClient
from services.traffic import Purpose, Tally


class Tier(IntEnum):
    """The chunks that a read turns to. Each tier adds to those before it."""

    PROMPT = auto()
    """On nodes that answer promptly."""
    SLOW = auto()
    """On any node that answers, spares too."""
    DOUBTED = auto()
    """Lost when last seen."""
    DOWN = auto()
    """On nodes that are taken to be down."""


@dataclass(frozen=True)
class SegmentReader:
    catalog: Catalog
    loader: SegmentLoader
    membership: Membership
    nodes: NodeClient
    budget: Budget
    traffic: Traffic
    metrics: Metrics
    tasks: Tasks

    def open(
        self, segment: Segment, sourcing: Sourcing | None = None, purpose: Purpose = "read"
    ) -> "Fetch":
        return Fetch(self, segment, sourcing or Sourcing(), purpose)

    async def read_chunk(
        self, chunk: ChunkRow, spans: list[tuple[int, memoryview]], purpose: Purpose
    ) -> Tally:
        """Raises `NodeError`, once the store has learnt from it."""
        try:
            tally = await self.nodes.read(chunk.node, ref_of(chunk), spans)
        except NodeError as error:
            self.membership.blame(error)
            if isinstance(error, Absent | Corrupt) and chunk.state != LOST:
                self.tasks.spawn(self._report(chunk, error))
            raise
        self.traffic.count(purpose, tally)
        return tally

    async def _report(self, chunk: ChunkRow, error: NodeError) -> None:
        """Queue the chunk for repair, unless it is absent only because it has been moved."""
        if await self.catalog.write(lambda tx: set_lost(tx, [chunk], True)):
            self.metrics.bad_chunks.labels("read").inc()
            log("bad chunk", logging.WARNING, node=chunk.node, chunk=error.chunk, cause=str(error))


class Fetch:
    """One segment, for one reader. It remembers which chunks have let it down."""

    def __init__(
        self, reader: SegmentReader, segment: Segment, sourcing: Sourcing, purpose: Purpose
    ):
        self.segment = segment
        self._reader, self._sourcing, self._purpose = reader, sourcing, purpose
        self._members = reader.membership.members
        self._failed: dict[ChunkRow, NodeError] = {}
        self._lagging: set[str] = set()

    def is_copied(self, start: int, stop: int) -> bool:
        """Whether these bytes can be had as they are stored, as far as is known."""
        plan = self._plan(start, stop, self._sources(Tier.PROMPT))
        return plan is not None and None not in plan.direct

    async def require_within_reach(self, start: int, stop: int) -> None:
        """If these bytes look unreadable, try in earnest, so as to fail now if they are."""
        code, sources = self.segment.pinned.code, self._sources(Tier.SLOW)
        if not decodes(code, frozenset(sources)) and not self._plan(start, stop, sources):
            await self.read(start, stop)

    async def read(self, start: int, stop: int) -> memoryview:
        """Exactly these bytes, verified, or `Unavailable`.

        A collection gets `Invalid` if its nodes would be too few even were they all up.
        """
        while (result := await self._read_by_tiers(start, stop)) is None:
            if not await self._reload():
                raise self._refusal(start, stop)
        return result

    async def _read_by_tiers(self, start: int, stop: int) -> memoryview | None:
        """None if the chunks that are known do not hold these bytes."""
        for tier in Tier:
            if tier >= Tier.DOUBTED and await self._reload():
                return await self._read_by_tiers(start, stop)
            if tier is Tier.DOWN:
                await self._reader.membership.ask_again(self.segment.nodes)
            try:
                while (result := await self._attempt(start, stop, tier)) is None:
                    pass  # What failed is left out of the next attempt.
            except Unrecoverable:
                continue
            return result
        return None

    async def _attempt(self, start: int, stop: int, tier: Tier) -> memoryview | None:
        """None if a chunk failed. Raises `Unrecoverable` if the tier has too few left."""
        # Another read may reload the segment meanwhile, and find chunks of another generator.
        code, sources = self.segment.pinned.code, self._sources(tier)
        slots = self._choose(start, stop, sources)
        planned = plan_range(code, self.segment.row.symbol_bytes, start, stop, slots)
        scratch = planned.scratch_bytes
        grant = await self._reader.budget.take(scratch) if scratch > INLINE_BYTES else None
        try:
            transfers = planned.transfers()
            if not await self._gather(sources, transfers, tier):
                return None
            for decode in transfers.decodings:
                self._reader.metrics.degraded_reads.inc()
                if grant:
                    await asyncio.to_thread(decode)
                else:
                    decode()
            return planned.result
        finally:
            if grant:
                grant.release()

    def _sources(self, tier: Tier) -> dict[int, ChunkRow]:
        """The chunk to read for each slot that has one, spares last."""
        is_plain = not (self._failed or self._lagging or self._sourcing.is_collection)
        if tier is Tier.PROMPT and is_plain and self._reader.membership.all_up:
            return self.segment.not_lost
        sources = {c.slot: c for c in self.segment.chunks if self._is_in(tier, c)}
        if tier > Tier.PROMPT:
            for spare in map(self.segment.as_chunk, self.segment.spares):
                if self._is_in(tier, spare):
                    sources.setdefault(spare.slot, spare)
        return sources

    def _choose(self, start: int, stop: int, sources: dict[int, ChunkRow]) -> tuple[int, ...]:
        if self._sourcing.is_indifferent:
            return tuple(sources)
        wanted = symbols_of(start, stop, self.segment.row.symbol_bytes)
        nodes = {slot: chunk.node for slot, chunk in sources.items()}
        code, peers = self.segment.pinned.code, self._reader.membership.peers
        return self._sourcing.choose(code, wanted, nodes, peers)

    def _plan(self, start: int, stop: int, sources: dict[int, ChunkRow]) -> ReadPlan | None:
        wanted = symbols_of(start, stop, self.segment.row.symbol_bytes)
        try:
            return read_plan(self.segment.pinned.code, wanted, self._choose(start, stop, sources))
        except Unrecoverable:
            return None

    def _is_in(self, tier: Tier, chunk: ChunkRow) -> bool:
        if chunk in self._failed or (chunk.state == LOST and tier < Tier.DOUBTED):
            return False
        if not self._sourcing.allows(chunk.node):
            return False
        member = self._members[chunk.node]
        if tier is Tier.PROMPT:
            return member.prompt and chunk.node not in self._lagging
        return member.answers or tier is Tier.DOWN

    async def _gather(self, sources: dict[int, ChunkRow], transfers: Transfers, tier: Tier) -> bool:
        """Whether every span was filled."""
        # Going round a slow node would fetch everything again, and a collector counts its bytes.
        patient = tier > Tier.PROMPT or self._sourcing.is_collection
        if len(transfers.spans) == 1 and not patient:
            [(slot, spans)] = transfers.spans.items()
            chunk = sources[slot]
            got = await if_prompt(self._reader.membership, chunk.node, self._get(chunk, spans))
            if got is None:
                self._go_round(chunk.node)
            return bool(got)
        tasks = {
            asyncio.create_task(self._get(sources[slot], spans)): sources[slot]
            for slot, spans in transfers.spans.items()
        }
        try:
            nodes = {task: chunk.node for task, chunk in tasks.items()}
            lagging = await wait_for_prompt(self._reader.membership, nodes, patient)
            for task in lagging:
                self._go_round(nodes[task])
                if patient:
                    self._failed[tasks[task]] = NodeError("no answer", nodes[task])
            return not lagging and all(task.result() for task in tasks)
        finally:
            abandon(tasks)

    def _go_round(self, node: str) -> None:
        self._reader.metrics.hedges.inc()
        self._lagging.add(node)

    async def _get(self, chunk: ChunkRow, spans: list[tuple[int, memoryview]]) -> bool:
        try:
            tally = await self._reader.read_chunk(chunk, spans, self._purpose)
        except NodeError as error:
            self._failed[chunk] = error
            return False
        self._sourcing.served[chunk.node] += sum(flow.size_bytes for flow in tally.flows)
        return True

    async def _reload(self) -> bool:
        """Chunks may have been moved or rebuilt since the segment was looked up."""
        known = self.segment.chunks, self.segment.spares
        current = await self._reader.loader.load(self.segment.row.id)
        if current is None or (current.chunks, current.spares) == known:
            return False
        self.segment = current
        return True

    def _refusal(self, start: int, stop: int) -> StoreError:
        chunks = self.segment.chunks
        gone = {chunk for chunk in chunks if chunk.state == LOST}
        gone |= {c for c, error in self._failed.items() if isinstance(error, Absent | Corrupt)}
        copies = (*chunks, *map(self.segment.as_chunk, self.segment.spares))
        held = {c.slot: c for c in copies if self._sourcing.allows(c.node) and c not in gone}
        if self._sourcing.is_collection and not self._plan(start, stop, held):
            return Invalid(
                f"the nodes to read from hold too little: {len(held)} of the {len(chunks)} chunks "
                f"of segment {self.segment.row.id:x}, which do not determine its data"
            )
        return Unavailable(self._why_unreadable({chunk.node for chunk in gone}))

    def _why_unreadable(self, gone: set[str]) -> str:
        chunks = self.segment.chunks
        causes = [
            self._reader.membership.describe_trouble(dict.fromkeys(c.node for c in chunks)),
            f"absent or corrupt on: {', '.join(sorted(gone))}" if gone else "",
        ]
        return (
            f"too few chunks of segment {self.segment.row.id:x} can be read "
            f"({'; '.join(filter(None, causes)) or 'nodes are failing'})"
        )
