"""How the store is: its nodes, its chunks, and how much more its weakest data can lose."""

from dataclasses import dataclass

from coordinator.backup.shipper import UNSHIPPED
from coordinator.catalog.rows import DRAINING, LOST, BucketRow
from coordinator.catalog.session import Session
from coordinator.cluster.membership import Member, State
from coordinator.data.segments import load_segment
from coordinator.healing.collector import DEAD_COUNT
from coordinator.healing.queue import MISPLACED, MISSING, needs
from coordinator.healing.recoder import codes_in
from coordinator.healing.rehoming import rehoming_pending
from coordinator.store import Store
from rackcodes.kernel import kernel_name
from rackcodes.survival import losses_survived, nodes_survived, racks_survived
from services.chunk import holds_catalog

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

    def look(session: Session) -> Margin:
        digests = {d for row in session.rows(BucketRow) for d in codes_in(session, row.name)}
        codes = [store.codes.load(session, digest).code for digest in digests]
        found = [(nodes_survived(code).count, racks_survived(code).count) for code in codes]
        queue = [n for n in needs(session, store.codes, silent) if not holds_catalog(n.segment)]
        for need in queue[:MARGIN_SEGMENTS]:
            if segment := load_segment(session, store.codes, need.segment):
                left = [c for c in segment.chunks if c.state != LOST and c.node not in silent]
                by_node, by_rack = (
                    _groups([(domain(members[c.node]), c.slot) for c in left])
                    for domain in (lambda m: m.row.id, lambda m: m.row.rack)
                )
                code = segment.pinned.code
                found.append(
                    (losses_survived(code, by_node).count, losses_survived(code, by_rack).count)
                )
        if not found:
            return Margin(None, None, 0)
        nodes, racks = zip(*found, strict=True)
        return Margin(max(0, min(nodes)), max(0, min(racks)), nodes.count(-1))

    return await store.catalog.read(look)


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


def _groups(slots: list[tuple[str, int]]) -> list[frozenset[int]]:
    domains = dict.fromkeys(domain for domain, _ in slots)
    return [frozenset(slot for at, slot in slots if at == domain) for domain in domains]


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
