"""How the store is: its nodes, and what keeps it from being healthy.

It reads counters that are kept up to date, so it costs the same however much is stored.
"""

import asyncio
from dataclasses import dataclass

from coordinator.admin.catalog_status import (
    CatalogStatus,
    CoordinatorStatus,
    catalog_status,
    coordinators,
)
from coordinator.audit.scrub import stuck_rounds
from coordinator.backup.journal import count_unshipped
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import DRAINING, DamagedObjectRow, SurveyRow
from coordinator.catalog.session import COMMIT, Session
from coordinator.cluster.lease import Lease
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.member import Member, State
from coordinator.cluster.membership import Membership
from coordinator.errors import Unavailable
from coordinator.gc.collector import DEAD_COUNT
from coordinator.gc.orphans import HELD
from coordinator.rebalance.rehoming import rehoming_pending
from coordinator.segments.queue import MISPLACED, MISSING, UNRECOVERABLE
from rackcodes.gf.kernel import kernel_name
from services.clock import Clock
from services.config.settings import CoordinatorSettings

READY_SECONDS = 3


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
    """All nodes are up, their disks are known, and every chunk is at home."""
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
    unrecoverable_segments: int
    damaged_rows: int
    held_chunks: int
    catalog: CatalogStatus
    coordinators: list[CoordinatorStatus]


@dataclass(frozen=True)
class Health:
    settings: CoordinatorSettings
    catalog: Catalog
    lineage: Lineage
    membership: Membership
    lease: Lease
    clock: Clock

    async def is_ready(self) -> bool:
        """Whether this coordinator can take requests, whatever the state of the data."""
        if not self.lineage.proven:
            return False
        try:
            async with asyncio.timeout(READY_SECONDS):
                await self.catalog.lookup(lambda session: session.counter(COMMIT))
        except (Unavailable, TimeoutError):
            return False
        return any(m.answers for m in self.membership.members.values())

    async def status(self) -> Status:
        # The nodes are looked at first: one is up only once its survey, if due, is on record.
        members = self.membership.members.values()
        nodes, trouble = list(map(_node_status, members)), self.membership.describe_trouble()
        in_service = self.membership.in_service()
        unrecorded = {m.row.id for m in in_service if m.answers and m.boot != m.row.boot}
        draining = [member.row.id for member in in_service if member.row.role == DRAINING]

        def look(session: Session) -> Status:
            asked = unrecorded | {row.node for row in session.rows(SurveyRow)}
            unsurveyed = [m.row.id for m in in_service if m.row.id in asked and m.reliable]
            missing, misplaced = session.counter(MISSING), session.counter(MISPLACED)
            unrecoverable, damaged = session.counter(UNRECOVERABLE), session.count(DamagedObjectRow)
            rehoming = rehoming_pending(session, self.membership.placer)
            stuck = stuck_rounds(session, self.clock.time(), self.settings.tuning.scrub_seconds)
            unscrubbed = [m.row.id for m in in_service if m.row.id in stuck and m.reliable]
            problems = [
                self.lineage.problem,
                trouble,
                unsurveyed and f"disks not yet surveyed: {', '.join(unsurveyed)}",
                unscrubbed and f"the scrub is long overdue on: {', '.join(unscrubbed)}",
                missing and f"{missing} chunks are missing",
                unrecoverable
                and f"{unrecoverable} segments cannot be read: see `rackstore damaged`",
                damaged and f"{damaged} objects have damaged rows: see `rackstore damaged`",
                misplaced and f"{misplaced} chunks are away from home",
                draining and f"draining: {', '.join(draining)}",
                rehoming and "the topology has changed, and chunks are being given new homes",
            ]
            problem = "; ".join(str(text) for text in problems if text) or None
            return Status(
                healthy=problem is None,
                problem=problem,
                kernel=kernel_name(),
                allow_faults=self.settings.allow_faults,
                heal=self.settings.heal,
                default_code=self.settings.default_code,
                nodes=nodes,
                missing_chunks=missing,
                misplaced_chunks=misplaced,
                garbage_segments=session.number(DEAD_COUNT),
                unshipped_commits=count_unshipped(session),
                unrecoverable_segments=unrecoverable,
                damaged_rows=damaged,
                held_chunks=session.counter(HELD),
                catalog=catalog_status(session, self.lineage.proven),
                coordinators=coordinators(session, self.lease.id, self.clock.time()),
            )

        return await self.catalog.read(look)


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
