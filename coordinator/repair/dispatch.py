"""Handing a plan to the nodes. No byte of a chunk passes through the coordinator."""

import asyncio
import secrets
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from coordinator.catalog.rows import ChunkRow
from coordinator.cluster.membership import Membership
from coordinator.repair.meter import Meter
from coordinator.segments.codes import Pinned
from coordinator.segments.segment import Segment, ref_of
from coordinator.tasks import abandon
from rackcodes.gf.fingerprint import combine_fingerprints
from rackcodes.plan import Layout, Place, Plan, Step
from services.errors import NodeError, Unreachable
from services.protocol import wire
from services.protocol.chunk import PIECE_BYTES, ChunkName
from services.protocol.node_client import NodeClient
from services.traffic import Tally

T = TypeVar("T")

SLICE_BYTES = 16 * PIECE_BYTES
WATCH_SECONDS = 0.5


def layout_of(peers: Mapping[str, wire.Peer], nodes: Sequence[str]) -> Layout:
    """Numbered by first appearance, so that segments that lie alike share cached plans."""
    numbers: tuple[dict[str, int], ...] = {}, {}, {}
    places = []
    for peer in map(peers.__getitem__, nodes):
        names = zip(numbers, (peer.cluster, peer.rack, peer.id), strict=True)
        places.append(Place(*(seen.setdefault(name, len(seen)) for seen, name in names)))
    return tuple(places)


def on_nodes(plan: Plan, segment: Segment, nodes: Sequence[str]) -> dict[int, wire.Step]:
    """The root for each slot that the plan rebuilds, with `nodes[slot]` for every slot."""
    uses = Counter([*plan.roots, *(source for step in plan.steps for source in step.inputs)])
    placed: dict[Step, wire.Step] = {}
    for number, step in enumerate(plan.steps):
        placed[step] = wire.Step(
            node=nodes[step.slot],
            width=step.width,
            chunk=ref_of(segment.chunks[step.slot]) if step.reads else None,
            reads=tuple(map(int, step.reads)),
            inputs=tuple(placed[source] for source in step.inputs),
            matrix=None if step.matrix is None else step.matrix.tobytes(),
            shared_id=number if uses[step] > 1 else 0,
            uses=uses[step],
        )
    return {root.slot: placed[root] for root in plan.roots}


def as_it_is(segment: Segment, chunk: ChunkRow) -> wire.Step:
    """The step in which a chunk's node sends all of it."""
    alpha = segment.pinned.code.alpha
    return wire.Step(chunk.node, alpha, ref_of(chunk), tuple(range(alpha)))


def copying(segment: Segment, chunk: ChunkRow, target: str) -> wire.Step:
    """The root that has `target` fetch a chunk as it is."""
    return wire.Step(target, segment.pinned.code.alpha, inputs=(as_it_is(segment, chunk),))


async def dispatch(
    nodes: NodeClient,
    membership: Membership,
    segment: Segment,
    roots: dict[int, wire.Step],
    stamp: int,
    count: Callable[[Tally], None],
    after: Pinned | None = None,
    keep: bool = True,
) -> dict[int, wire.Rebuilt]:
    """Run all the roots as one job, or raise the first `NodeError`.

    `after` is the segment's code once a functional repair has made chunks that are new.
    """
    job, row = secrets.token_hex(8), segment.row
    meter = Meter(count)

    async def run(slot: int) -> wire.Rebuilt:
        prints = combine_fingerprints(after.code.rows([slot]), row.fingerprints) if after else None
        request = wire.Rebuild(
            job=job,
            step=roots[slot],
            name=str(ChunkName(row.id, slot, stamp)),
            code=after.digest if after else row.code,
            segment_bytes=row.size,
            symbol_bytes=row.symbol_bytes,
            slice_bytes=SLICE_BYTES,
            checksum=None if after else segment.chunks[slot].checksum,
            fingerprints=prints,
            note=row.note,
            keep=keep,
        )
        try:
            rebuilt = await nodes.rebuild(request)
        except NodeError as error:
            meter.add_result(error.tally)
            raise
        meter.add_result(rebuilt.tally)
        return rebuilt

    running = {slot: run(slot) for slot in roots}
    steps = _steps_of(roots)
    receivers = sorted({step.node for step in steps if _pulled_symbols(step)})
    watches = [asyncio.create_task(meter.watch(nodes, node, job)) for node in receivers]
    try:
        return await while_answering(membership, running, {step.node for step in steps})
    finally:
        abandon(watches)


def symbols_to_move(roots: Mapping[int, wire.Step]) -> int:
    """From node to node, if each step runs once."""
    return sum(map(_pulled_symbols, _steps_of(roots)))


async def while_answering(
    membership: Membership, work: Mapping[int, Coroutine[Any, Any, T]], nodes: Iterable[str]
) -> dict[int, T]:
    """The result for each slot. It ends at the first error, or when one of `nodes` goes down."""
    involved = [membership.members[node] for node in sorted(nodes)]
    tasks = {asyncio.create_task(each): slot for slot, each in work.items()}
    try:
        pending = set(tasks)
        while pending:
            done, pending = await asyncio.wait(
                pending, timeout=WATCH_SECONDS, return_when=asyncio.FIRST_EXCEPTION
            )
            for task in done:
                task.result()
            silent = next((member.row.id for member in involved if not member.answers), None)
            if pending and silent:
                raise Unreachable(f"node {silent} went down during a repair", silent)
        return {slot: task.result() for task, slot in tasks.items()}
    finally:
        abandon(tasks)


def _pulled_symbols(step: wire.Step) -> int:
    return sum(source.width for source in step.inputs if source.node != step.node)


def _steps_of(roots: Mapping[int, wire.Step]) -> list[wire.Step]:
    seen: dict[int, wire.Step] = {}
    steps = list(roots.values())
    while steps:
        step = steps.pop()
        if id(step) not in seen:
            seen[id(step)] = step
            steps += step.inputs
    return list(seen.values())
