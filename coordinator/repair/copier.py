"""Having the nodes make new copies of a segment's chunks, and entering those."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ChunkRow
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.metrics import Metrics
from coordinator.repair.commits import enter_copies, set_aside
from coordinator.repair.dispatch import copying, dispatch, symbols_to_move
from coordinator.repair.progress import Outcome
from coordinator.repair.relay import Count, Relay
from coordinator.segments.codes import Pinned
from coordinator.segments.segment import Copy, Receipt, Segment
from rackcodes.plan import Plan
from services.errors import Absent, Corrupt, Mismatch, NodeError
from services.faults.crash import crash_point
from services.protocol import wire
from services.protocol.chunk import ChunkName, holds_catalog
from services.protocol.node_client import NodeClient
from services.traffic import Purpose, Tally


@dataclass(frozen=True)
class Copier:
    catalog: Catalog
    membership: Membership
    lease: Lease
    nodes: NodeClient
    traffic: Traffic
    metrics: Metrics
    relay: Relay

    async def replace(
        self,
        segment: Segment,
        roots: dict[int, wire.Step],
        purpose: Purpose,
        outcome: Outcome,
        after: Pinned | None = None,
    ) -> None:
        """Each root makes its slot's new copy. All are entered in one commit, or none is."""
        targets = {slot: root.node for slot, root in roots.items()}
        make = partial(dispatch, self.nodes, self.membership, segment, roots, after=after)
        planned_bytes = symbols_to_move(roots) * segment.row.symbol_bytes
        await self._replace(segment, targets, make, planned_bytes, purpose, outcome, after)

    async def replace_by_relay(
        self, segment: Segment, plan: Plan, nodes: Sequence[str], outcome: Outcome
    ) -> None:
        """As `replace`, but the coordinator runs the plan, and no node sees another's chunk."""
        targets = {root.slot: nodes[root.slot] for root in plan.roots}
        make = partial(self.relay.rebuild, segment, plan, nodes)
        planned_bytes = (len(plan.helpers) + len(targets)) * segment.chunk_bytes
        await self._replace(segment, targets, make, planned_bytes, "repair", outcome)

    async def add_spares(
        self, segment: Segment, roots: dict[int, wire.Step], outcome: Outcome
    ) -> None:
        """Each root makes a further copy of its slot. The copies that count stay as they are."""
        segment_id, count = segment.row.id, partial(self.traffic.count, "move")
        outcome.paced_bytes += len(roots) * segment.chunk_bytes
        with self.lease.hold([segment_id]) as hold:
            stamp = hold.cover(self.lease.new_id())
            made = [Copy(r.node, ChunkName(segment_id, slot, stamp)) for slot, r in roots.items()]
            try:
                await dispatch(self.nodes, self.membership, segment, roots, stamp, count)
            except NodeError:
                await self.catalog.write(lambda tx: set_aside(tx, made))
                raise
            await self.catalog.write(lambda tx: set_aside(tx, made))

    async def _replace(
        self,
        segment: Segment,
        targets: dict[int, str],
        make: Callable[[int, Count], Awaitable[dict[int, wire.Rebuilt]]],
        planned_bytes: int,
        purpose: Purpose,
        outcome: Outcome,
        after: Pinned | None = None,
    ) -> None:
        """`make` is given the stamp of the new copies, and is expected to move `planned_bytes`."""
        segment_id, size = segment.row.id, len(targets) * segment.chunk_bytes
        purpose = "catalog" if holds_catalog(segment_id) else purpose
        boots = {node: self.membership.members[node].boot for node in targets.values()}
        outcome.paced_bytes += size
        made_before, arrived_bytes = outcome.rebuilt_bytes + outcome.moved_bytes, 0

        def count(tally: Tally) -> None:
            nonlocal arrived_bytes
            self.traffic.count(purpose, tally)
            if purpose == "repair":
                outcome.tally.add(tally)
            arrived_bytes += sum(flow.size_bytes for flow in tally.flows)
            outcome.on_progress(made_before + size * arrived_bytes // max(1, planned_bytes))

        with self.lease.hold([segment_id]) as hold:
            stamp = hold.cover(self.lease.new_id())
            try:
                results = await make(stamp, count)
            except NodeError:
                made = [Copy(n, ChunkName(segment_id, slot, stamp)) for slot, n in targets.items()]
                await self.catalog.write(lambda tx: set_aside(tx, made))
                raise
            crash_point("repair-stored")
            new = {}
            for slot, result in results.items():
                node = targets[slot]
                chunk = segment.chunks[slot]._replace(
                    node=node, stamp=stamp, checksum=result.checksum
                )
                new[chunk] = Receipt(result.disk, boots[node])
            enter = partial(enter_copies, seen=segment, new=new, after=after)
            if not await self.catalog.write(enter, brief=after is None):
                return
            crash_point("repair-committed")
        self.metrics.rebuilt.labels(purpose).inc(size)
        if purpose == "repair":
            outcome.rebuilt_chunks += len(targets)
            outcome.rebuilt_bytes += size
        elif purpose == "move":
            outcome.moved_bytes += size

    async def sends_truly(self, segment: Segment, chunk: ChunkRow, judge: str) -> bool:
        """Whether what a chunk's node sends to another matches the chunk's checksum.

        Of a secure code the coordinator is the judge, since a node may see only its rack's share.
        """
        roots = {chunk.slot: copying(segment, chunk, judge)}
        count = partial(self.traffic.count, "scrub")
        try:
            if segment.pinned.code.key_symbols:
                return await self.relay.sends_truly(segment, chunk, count)
            await dispatch(
                self.nodes, self.membership, segment, roots, chunk.stamp, count, keep=False
            )
        except (Absent, Corrupt, Mismatch):
            return False
        return True
