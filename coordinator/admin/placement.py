"""Where an object's symbols lie, and the plan that would rebuild each chunk."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Query

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow, ExtentRow
from coordinator.catalog.session import Session
from coordinator.cluster.membership import Membership
from coordinator.data.inline import InlineBodies
from coordinator.errors import NotFound, Unavailable
from coordinator.namespace.objects import find_object
from coordinator.repair.dispatch import layout_of
from coordinator.segments.codes import Codes
from coordinator.segments.extents import extents_of
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.segment import Segment, load_segment, ref_of
from rackcodes.analysis.secrecy import cost_in_secret, plan_is_safe
from rackcodes.errors import Unrecoverable
from rackcodes.plan import Step
from rackcodes.repair.planner import plan_repair

MAX_EXTENTS = 100


@dataclass(frozen=True)
class ChunkPlace:
    slot: int
    node: str
    home: str
    rack: str
    cluster: str
    state: str
    """ok, missing or unreachable."""
    name: str
    symbols: list[int | None]
    """The data symbol of which each is a copy, or null for a coded one."""


@dataclass(frozen=True)
class SegmentPlace:
    id: str
    """In hex: it is too large for a JavaScript number."""
    code: str
    size_bytes: int
    symbol_bytes: int
    offset: int
    length: int
    """Of the object's extent in the segment."""
    chunks: list[ChunkPlace]


@dataclass(frozen=True)
class Placement:
    size: int
    code: str
    total_extents: int
    segments: list[SegmentPlace]


@dataclass(frozen=True)
class PlanStep:
    slot: int
    node: str
    rack: str
    reads: list[int]
    symbols: int
    """How many it passes on."""
    computes: bool
    inputs: list["PlanStep"]


@dataclass(frozen=True)
class ChunkPlan:
    root: PlanStep
    rebuilt_bytes: int
    in_rack_bytes: int
    cross_rack_bytes: int
    cross_cluster_bytes: int
    disk_read_bytes: int
    through_coordinator: bool
    """It runs the steps itself on whole chunks, since the nodes would learn of a secret."""


def router(
    catalog: Catalog,
    codes: Codes,
    loader: SegmentLoader,
    membership: Membership,
    inline: InlineBodies,
) -> APIRouter:
    routes = APIRouter()

    @routes.get("/placement")
    async def get_placement(bucket: str, key: str, version: str | None = None) -> Placement:
        """Which symbols of an object, or of one of its versions, lie on which node.

        One that is still inline is packed first.
        """

        def look(session: Session) -> Placement:
            owner, row = find_object(session, bucket, key.encode(), version)
            extents = extents_of(session, row.content, 0, row.size)
            places = [
                _segment_place(membership, segment, extent)
                for extent in extents[:MAX_EXTENTS]
                if (segment := load_segment(session, codes, extent.segment))
            ]
            code = codes.load(session, (extents and extents[0].wanted) or owner.code).code
            return Placement(row.size, code.name, len(extents), places)

        return await inline.once_packed(lambda: catalog.read(look))

    @routes.get("/plan")
    async def get_plan(
        hex_id: Annotated[str, Query(alias="segment", pattern="^[0-7]?[0-9a-f]{1,15}$")],
        slot: Annotated[int, Query(ge=0)],
    ) -> ChunkPlan:
        """The plan that would rebuild one chunk at its home, were it lost now."""
        segment_id = int(hex_id, 16)
        segment = await loader.load(segment_id)
        if segment is None or slot >= len(segment.chunks):
            raise NotFound(f"there is no slot {slot} of segment {segment_id:x}")
        nodes = [chunk.home if chunk.slot == slot else chunk.node for chunk in segment.chunks]
        layout = layout_of(membership.peers, nodes)
        helpers = frozenset(c.slot for c in segment.chunks if _state(membership, c) == "ok") - {
            slot
        }
        try:
            code = segment.pinned.code
            plan = await asyncio.to_thread(plan_repair, code, frozenset([slot]), helpers, layout)
        except Unrecoverable:
            raise Unavailable(f"too few chunks are within reach to rebuild slot {slot}") from None

        def shown(step: Step) -> PlanStep:
            node, computes = nodes[step.slot], step.matrix is not None
            rack, reads = membership.peers[node].rack, list(map(int, step.reads))
            inputs = list(map(shown, step.inputs))
            return PlanStep(step.slot, node, rack, reads, step.width, computes, inputs)

        cost, size = cost_in_secret(code, plan, layout), segment.row.symbol_bytes
        return ChunkPlan(
            root=shown(plan.roots[0]),
            rebuilt_bytes=segment.chunk_bytes,
            in_rack_bytes=cost.in_rack * size,
            cross_rack_bytes=cost.cross_rack * size,
            cross_cluster_bytes=cost.cross_cluster * size,
            disk_read_bytes=cost.disk_reads * size,
            through_coordinator=not plan_is_safe(code, plan, layout),
        )

    return routes


def _state(membership: Membership, chunk: ChunkRow) -> str:
    if chunk.state == LOST:
        return "missing"
    return "ok" if membership.members[chunk.node].answers else "unreachable"


def _segment_place(membership: Membership, segment: Segment, extent: ExtentRow) -> SegmentPlace:
    code, chunks = segment.pinned.code, []
    for chunk in segment.chunks:
        peer = membership.peers[chunk.node]
        symbols = [
            int(row.argmax()) if row.sum() == 1 and row.argmax() < code.data_symbols else None
            for row in code.rows([chunk.slot])
        ]
        place = chunk.slot, chunk.node, chunk.home, peer.rack, peer.cluster
        chunks.append(ChunkPlace(*place, _state(membership, chunk), ref_of(chunk).name, symbols))
    row = segment.row
    return SegmentPlace(
        f"{row.id:016x}", code.name, row.size, row.symbol_bytes, extent.start, extent.length, chunks
    )
