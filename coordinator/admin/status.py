"""How the store is: its nodes, its chunks, and how much more its weakest data can lose."""

import asyncio
from dataclasses import dataclass

from coordinator.backup.shipper import UNSHIPPED
from coordinator.catalog.rows import DRAINING, LOST, BucketRow
from coordinator.catalog.session import Session
from coordinator.cluster.margin import spread, weakest
from coordinator.cluster.membership import Member, State
from coordinator.gc.collector import DEAD_COUNT
from coordinator.rebalance.recoder import codes_in
from coordinator.rebalance.rehoming import rehoming_pending
from coordinator.repair.queue import MISPLACED, MISSING, needs
from coordinator.segments.segment import Segment, load_segment
from coordinator.store import Store
from rackcodes.analysis.survival import nodes_survived, racks_survived
from rackcodes.code import Code
from rackcodes.gf.kernel import kernel_name
from services.protocol.chunk import holds_catalog

MARGIN_SEGMENTS = 500
"""The margin is worked out for this many of the most endangered segments."""


@dataclass(frozen=True)
class NodeStatus:
    id: str
    rack: str
    cluster: str
    state: State
    role: str
    detail: str
    dir: str | None
    pid: int | None
    used_bytes: int | None
    free_bytes: int | None
    capacity_bytes: int | None


@dataclass(frozen=True)
class Status:
    healthy: bool
    """All nodes are up and every chunk is at home."""
    problem: str | None
    kernel: str
    allow_faults: bool
    heal: bool
    default_code: str
    nodes: list[NodeStatus]
    missing_chunks: int
    misplaced_chunks: int
    garbage_segments: int
    unshipped_commits: int


@dataclass(frozen=True)
class Margin:
    """How many more of any nodes, or of any racks, the weakest data survives; null without data."""

    nodes: int | None
    racks: int | None
    unreadable_segments: int


async def status(store: Store) -> Status:
    membership = store.membership

    def look(session: Session) -> tuple[list[int], list[str], bool]:
        counts = [session.number(query) for query in (MISSING, MISPLACED, DEAD_COUNT, UNSHIPPED)]
        unsurveyed = store.background.inventory.unsurveyed(session)
        return counts, unsurveyed, rehoming_pending(session, membership.placer)

    (missing, misplaced, dead, unshipped), unsurveyed, rehoming = await store.catalog.read(look)
    draining = [m.row.id for m in membership.in_service() if m.row.role == DRAINING]
    problems = [
        membership.problem,
        membership.describe_trouble(),
        unsurveyed and f"new disks not yet surveyed: {', '.join(unsurveyed)}",
        missing and f"{missing} chunks are missing",
        misplaced and f"{misplaced} chunks are away from home",
        draining and f"draining: {', '.join(draining)}",
        rehoming and "the topology has changed, and chunks are being given new homes",
    ]
    problem = "; ".join(str(text) for text in problems if text) or None
    return Status(
        healthy=problem is None,
        problem=problem,
        kernel=kernel_name(),
        allow_faults=store.settings.allow_faults,
        heal=store.settings.heal,
        default_code=store.settings.default_code,
        nodes=list(map(_node_status, membership.members.values())),
        missing_chunks=missing,
        misplaced_chunks=misplaced,
        garbage_segments=dead,
        unshipped_commits=unshipped,
    )


async def margin(store: Store) -> Margin:
    members = dict(store.membership.members)
    silent = [node for node, member in members.items() if not member.answers]

    def look(session: Session) -> tuple[dict[bytes, Code], list[Segment]]:
        queue = [n for n in needs(session, store.codes, silent) if not holds_catalog(n.segment)]
        loaded = (load_segment(session, store.codes, n.segment) for n in queue[:MARGIN_SEGMENTS])
        segments = list(filter(None, loaded))
        digests = {d for row in session.rows(BucketRow) for d in codes_in(session, row.name)}
        digests.update(segment.row.base for segment in segments)
        return {digest: store.codes.load(session, digest).code for digest in digests}, segments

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

    codes, segments = await store.catalog.read(look)
    return await asyncio.to_thread(work_out, codes, segments) if codes else Margin(None, None, 0)


async def publish_metrics(store: Store) -> None:
    """Bring the gauges up to date for a scrape."""
    metrics, now = store.metrics, await status(store)
    store.traffic.publish()
    metrics.healthy.set(now.healthy)
    metrics.missing.set(now.missing_chunks)
    metrics.misplaced.set(now.misplaced_chunks)
    metrics.unshipped.set(now.unshipped_commits)
    metrics.budget_used.set(store.budget.used_bytes)
    metrics.budget_waiting.set(store.budget.waiting)
    metrics.leads.set(store.presence.leads)
    for node in now.nodes:
        metrics.node_up.labels(node.id, node.rack).set(store.membership.members[node.id].answers)
        metrics.node_used.labels(node.id, node.rack).set(node.used_bytes or 0)
        metrics.node_free.labels(node.id, node.rack).set(node.free_bytes or 0)


def _node_status(member: Member) -> NodeStatus:
    row, report = member.row, member.report
    return NodeStatus(
        id=row.id,
        rack=row.rack,
        cluster=row.cluster,
        state=member.state,
        role=row.role,
        detail=member.detail,
        dir=report.dir if report else None,
        pid=report.pid if report else None,
        used_bytes=report.used_bytes if report else None,
        free_bytes=report.free_bytes if report else None,
        capacity_bytes=report.capacity_bytes if report else None,
    )
