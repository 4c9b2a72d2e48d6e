"""Repair through the coordinator, for plans that would show a rack more than its share of a secret.

The coordinator sees all data anyway. It fetches the helpers' chunks whole, runs the plan itself,
and sends each node only the chunk that it is to keep.
"""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from coordinator.catalog.rows import ChunkRow
from coordinator.cluster.membership import Membership
from coordinator.repair.dispatch import SLICE_BYTES, as_it_is, while_answering
from coordinator.segments.segment import Segment, ref_of
from rackcodes.codec.coding import run_plan
from rackcodes.plan import Plan
from services.budget import Budget
from services.buffers import allocate
from services.errors import Corrupt, NodeError
from services.http.client import Bytes
from services.protocol import chunk, wire
from services.protocol.node_client import NodeClient
from services.traffic import COORDINATOR, Flow, Tally

Count = Callable[[Tally], None]


@dataclass(frozen=True)
class Relay:
    store_id: bytes
    membership: Membership
    nodes: NodeClient
    budget: Budget

    async def rebuild(
        self, segment: Segment, plan: Plan, nodes: Sequence[str], stamp: int, count: Count
    ) -> dict[int, wire.Rebuilt]:
        """Put each chunk that `plan` rebuilds on `nodes[slot]`, or raise the first `NodeError`."""
        helpers = [segment.chunks[slot] for slot in sorted(plan.helpers)]
        computed = sum(step.width for step in plan.steps if step.matrix is not None)
        memory = (len(helpers) + len(plan.roots)) * segment.chunk_bytes
        with await self.budget.take(memory + computed * segment.row.symbol_bytes):
            fetching = {c.slot: self._fetch(segment, c, count) for c in helpers}
            chunks = await while_answering(self.membership, fetching, {c.node for c in helpers})
            bodies = await asyncio.to_thread(self._compute, segment, plan, chunks)
            sending = {
                slot: self._put(segment.chunks[slot], nodes[slot], stamp, body, count)
                for slot, body in bodies.items()
            }
            return await while_answering(self.membership, sending, {nodes[s] for s in bodies})

    async def sends_truly(self, segment: Segment, copy: ChunkRow, count: Count) -> bool:
        """Whether a chunk, as its node would send it in a plan, matches its checksum."""
        size, job = segment.row.symbol_bytes, secrets.token_hex(8)

        async def pull(symbols: chunk.Symbols) -> None:
            for start in range(0, size, SLICE_BYTES):
                stop = min(size, start + SLICE_BYTES)
                request = wire.StepRequest(job, as_it_is(segment, copy), start, stop)
                count(await self.nodes.run_step(request, [s[start:stop] for s in symbols]))

        with await self.budget.take(segment.chunk_bytes):
            data = allocate(segment.chunk_bytes)
            pulling = {copy.slot: pull(chunk.split_symbols(data, size))}
            await while_answering(self.membership, pulling, {copy.node})
            return await asyncio.to_thread(_matches, segment, copy, data)

    async def _fetch(self, segment: Segment, helper: ChunkRow, count: Count) -> bytes:
        data, ref = allocate(segment.chunk_bytes), ref_of(helper)
        count(await self.nodes.read(helper.node, ref, [(0, data)]))
        if not await asyncio.to_thread(_matches, segment, helper, data):
            cause = f"chunk {ref.name}, as node {helper.node} sent it, fails its checksum"
            raise Corrupt(cause, helper.node, ref.name)
        return data.tobytes()

    def _compute(
        self, segment: Segment, plan: Plan, chunks: dict[int, bytes]
    ) -> dict[int, list[Bytes]]:
        """The head and symbols of each rebuilt chunk."""
        row, code = segment.row, segment.pinned.code
        bodies: dict[int, list[Bytes]] = {}
        for slot, data in run_plan(code, plan, chunks).items():
            sums = chunk.piece_sums(chunk.split_symbols(memoryview(data), row.symbol_bytes))
            if chunk.chunk_checksum(sums) != segment.chunks[slot].checksum:
                raise NodeError(f"slot {slot}, rebuilt from sound chunks, fails its checksum")
            header = chunk.ChunkHeader(
                store=self.store_id,
                segment=row.id,
                slot=slot,
                code=row.code,
                segment_bytes=row.size,
                alpha=code.alpha,
                symbol_bytes=row.symbol_bytes,
                note=row.note,
            )
            bodies[slot] = [chunk.pack_head(header, sums), data]
        return bodies

    async def _put(
        self, lost: ChunkRow, node: str, stamp: int, body: list[Bytes], count: Count
    ) -> wire.Rebuilt:
        stored = await self.nodes.put(node, chunk.ChunkName(lost.segment, lost.slot, stamp), body)
        count(tally := Tally([Flow(COORDINATOR, node, len(body[-1]))]))
        return wire.Rebuilt(lost.checksum, stored.disk, tally)


def _matches(segment: Segment, copy: ChunkRow, data: memoryview) -> bool:
    symbols = chunk.split_symbols(data, segment.row.symbol_bytes)
    return chunk.chunk_checksum(chunk.piece_sums(symbols)) == copy.checksum
