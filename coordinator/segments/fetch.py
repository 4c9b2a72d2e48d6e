"""Getting a range of one segment from the nodes, round whichever of them fail."""

import asyncio
import logging
from collections.abc import Callable
from typing import NamedTuple

from coordinator.catalog.rows import LOST, ChunkRow
from coordinator.cluster.hedging import abandon, wait_for_prompt
from coordinator.errors import Unavailable
from coordinator.parts import Parts
from coordinator.segments.fanout import INLINE_BYTES
from coordinator.segments.segment import Segment, ref_of, set_lost
from rackcodes.analysis.survival import decodes
from rackcodes.codec.reading import ReadPlan, read_plan, slots_by_nearness
from rackcodes.errors import Unrecoverable
from rackcodes.gf.kernel import multiply
from services.buffers import allocate
from services.errors import Absent, Corrupt, NodeError
from services.logs import log
from services.traffic import Purpose

Spans = dict[int, list[tuple[int, memoryview]]]
"""By slot: offsets in its chunk, and the memory that the bytes there go to."""


class _Band(NamedTuple):
    """The same columns of consecutive data symbols, and where they go."""

    symbols: range
    start: int
    stop: int
    into: memoryview


class Fetch:
    """One segment, for one reader. It remembers which chunks have let it down."""

    def __init__(self, parts: Parts, segment: Segment, near: str, purpose: Purpose) -> None:
        self.segment = segment
        self._parts, self._near, self._purpose = parts, near, purpose
        self._members = parts.membership.members
        self._failed: dict[ChunkRow, NodeError] = {}
        self._lagging: set[str] = set()

    def is_copied(self, start: int, stop: int) -> bool:
        """Whether these bytes can be had as they are stored, as far as is known."""
        size = self.segment.row.symbol_bytes
        try:
            wanted = range(start // size, -(-stop // size))
            return None not in read_plan(self.segment.pinned.code, wanted, self._slots(0)).direct
        except Unrecoverable:
            return False

    async def require_within_reach(self, start: int, stop: int) -> None:
        """If these bytes look unreadable, try in earnest, so as to fail now if they are."""
        if not decodes(self.segment.pinned.code, frozenset(self._slots(1))):
            await self.read(start, stop)

    async def read(self, start: int, stop: int) -> memoryview:
        """Exactly these bytes, verified, or `Unavailable`."""
        size = self.segment.row.symbol_bytes
        desperation = 0
        while desperation < 4:
            try:
                bands, result = self._bands(start, stop, size, self._slots(desperation))
            except Unrecoverable:
                desperation += 1
                if desperation >= 2 and await self._reload():
                    desperation = 0
                elif desperation == 3:
                    await self._parts.membership.ask_again(c.node for c in self.segment.chunks)
                continue
            if await self._run(bands, desperation):
                return result
        nodes = [chunk.node for chunk in self.segment.chunks]
        gone = {c.node for c in self.segment.chunks if c.state == LOST}
        gone |= {c.node for c, error in self._failed.items() if isinstance(error, Absent | Corrupt)}
        causes = [
            self._parts.membership.describe_trouble(dict.fromkeys(nodes)),
            f"absent or corrupt on: {', '.join(sorted(gone))}" if gone else "",
        ]
        raise Unavailable(
            f"too few chunks of segment {self.segment.row.id:x} can be read "
            f"({'; '.join(filter(None, causes)) or 'nodes are failing'})"
        )

    def _slots(self, desperation: int) -> tuple[int, ...]:
        """The slots to read from: on prompt nodes; then on slow ones too; then also those that
        were lost when last seen; then also those on nodes that were down."""
        usable = []
        for chunk in self.segment.chunks:
            member = self._members[chunk.node]
            if desperation == 0:
                hopeful = member.prompt and chunk.node not in self._lagging
            else:
                hopeful = member.answers or desperation > 2
            if hopeful and (chunk.state != LOST or desperation > 1) and chunk not in self._failed:
                usable.append(chunk.slot)
        if not self._near:
            return tuple(usable)
        rows = [self._members[chunk.node].row for chunk in self.segment.chunks]
        places = [member.row for member in self._members.values()]
        cluster = next((p.cluster for p in places if self._near in (p.rack, p.cluster)), None)
        distance = [(row.rack != self._near) + (row.cluster != cluster) for row in rows]
        return slots_by_nearness(self.segment.pinned.code, distance, usable)

    def _bands(
        self, start: int, stop: int, size: int, slots: tuple[int, ...]
    ) -> tuple[list[tuple[_Band, ReadPlan]], memoryview]:
        """Decoding works on columns. A short range takes only its own; a long one whole symbols."""
        code = self.segment.pinned.code
        wanted = range(start // size, -(-stop // size))
        plan = read_plan(code, wanted, slots)
        skipped = start - wanted.start * size
        if None in plan.direct and stop - start >= size:
            whole = allocate(len(wanted) * size)
            return [(_Band(wanted, 0, size, whole), plan)], whole[skipped : skipped + stop - start]
        result, bands, at = allocate(stop - start), [], 0
        for symbol, copy in zip(wanted, plan.direct, strict=True):
            first, end = max(0, start - symbol * size), min(size, stop - symbol * size)
            band = _Band(range(symbol, symbol + 1), first, end, result[at : at + end - first])
            if copy is None:
                bands.append((band, read_plan(code, band.symbols, slots)))
            else:
                bands.append((band, ReadPlan((plan.reads[copy],), (0,), plan.matrix[:0])))
            at += end - first
        return bands, result

    async def _run(self, bands: list[tuple[_Band, ReadPlan]], desperation: int) -> bool:
        # Another read may reload the segment meanwhile, and find chunks of another generator.
        chunks = self.segment.chunks
        extra = sum(
            (len(plan.reads) - len(plan.direct) + len(plan.matrix)) * (band.stop - band.start)
            for band, plan in bands
        )
        grant = await self._parts.budget.take(extra) if extra > INLINE_BYTES else None
        try:
            spans: Spans = {}
            decodings = [self._lay_out(band, plan, spans) for band, plan in bands]
            if not await self._gather(chunks, spans, desperation):
                return False
            for decode in filter(None, decodings):
                self._parts.metrics.degraded_reads.inc()
                if grant:
                    await asyncio.to_thread(decode)
                else:
                    decode()
            return True
        finally:
            if grant:
                grant.release()

    def _lay_out(self, band: _Band, plan: ReadPlan, spans: Spans) -> Callable[[], None] | None:
        """Add a band's reads to `spans`. Returns what then remains to be computed."""
        width, size = band.stop - band.start, self.segment.row.symbol_bytes
        outputs = [band.into[at : at + width] for at in range(0, len(band.into), width)]
        in_place = dict(zip(plan.direct, outputs, strict=True))
        sources = [in_place.get(at) or allocate(width) for at in range(len(plan.reads))]
        for (slot, symbol), into in zip(plan.reads, sources, strict=True):
            spans.setdefault(slot, []).append((symbol * size + band.start, into))
        computed = [into for copy, into in zip(plan.direct, outputs, strict=True) if copy is None]
        return (lambda: multiply(plan.matrix, sources, computed)) if computed else None

    async def _gather(self, chunks: tuple[ChunkRow, ...], spans: Spans, desperation: int) -> bool:
        tasks = {asyncio.create_task(self._get(chunks[s], spans[s])): chunks[s] for s in spans}
        try:
            nodes = {task: chunk.node for task, chunk in tasks.items()}
            lagging = await wait_for_prompt(self._parts.membership, nodes, patient=desperation > 0)
            for task in lagging:
                self._parts.metrics.hedges.inc()
                self._lagging.add(nodes[task])
                if desperation:
                    self._failed[tasks[task]] = NodeError("no answer", nodes[task])
            return not lagging and all(task.result() for task in tasks)
        finally:
            abandon(tasks)

    async def _get(self, chunk: ChunkRow, spans: list[tuple[int, memoryview]]) -> bool:
        try:
            tally = await self._parts.nodes.read(chunk.node, ref_of(chunk), spans)
        except NodeError as error:
            self._failed[chunk] = error
            self._parts.membership.blame(error)
            if isinstance(error, Absent | Corrupt) and chunk.state != LOST:
                self._parts.spawn(self._report(chunk, error))
            return False
        self._parts.count(self._purpose, tally)
        return True

    async def _report(self, chunk: ChunkRow, error: NodeError) -> None:
        """Queue the chunk for repair, unless it is absent only because it has been moved."""
        if await self._parts.catalog.write(lambda tx: set_lost(tx, [chunk], True)):
            self._parts.metrics.bad_chunks.labels("read").inc()
            log("bad chunk", logging.WARNING, node=chunk.node, chunk=error.chunk, cause=str(error))

    async def _reload(self) -> bool:
        """Chunks may have been moved or rebuilt since the segment was looked up."""
        current = await self._parts.segment(self.segment.row.id)
        if current is None or current.chunks == self.segment.chunks:
            return False
        self.segment = current
        return True
