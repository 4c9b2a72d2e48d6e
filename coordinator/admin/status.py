"""How the store is: its nodes, and what keeps it from being healthy."""

from dataclasses import dataclass

from coordinator.backup.shipper import UNSHIPPED
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import DRAINING
from coordinator.catalog.session import Session
from coordinator.cluster.membership import Member, Membership, State
from coordinator.gc.collector import DEAD_COUNT
from coordinator.rebalance.rehoming import rehoming_pending
from coordinator.repair.inventory import Inventory
from coordinator.repair.queue import MISPLACED, MISSING
from rackcodes.gf.kernel import kernel_name
from services.config.settings import CoordinatorSettings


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


class Health:
    def __init__(
        self,
        settings: CoordinatorSettings,
        catalog: Catalog,
        membership: Membership,
        inventory: Inventory,
    ) -> None:
        self._settings, self._catalog, self._membership = settings, catalog, membership
        self._inventory = inventory

    async def status(self) -> Status:
        membership = self._membership

        def look(session: Session) -> tuple[list[int], list[str], bool]:
            counts = [
                session.number(query) for query in (MISSING, MISPLACED, DEAD_COUNT, UNSHIPPED)
            ]
            unsurveyed = self._inventory.unsurveyed(session)
            return counts, unsurveyed, rehoming_pending(session, membership.placer)

        (missing, misplaced, dead, unshipped), unsurveyed, rehoming = await self._catalog.read(look)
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
            allow_faults=self._settings.allow_faults,
            heal=self._settings.heal,
            default_code=self._settings.default_code,
            nodes=list(map(_node_status, membership.members.values())),
            missing_chunks=missing,
            misplaced_chunks=misplaced,
            garbage_segments=dead,
            unshipped_commits=unshipped,
        )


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
