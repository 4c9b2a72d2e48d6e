"""The admin routes that change something. Each answers when done, and goes on if the caller
leaves."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import Field

from coordinator.audit.scrub import Scrubbed, Scrubber
from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.database import Catalog
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import merge_topology
from coordinator.errors import Invalid
from coordinator.gc.reclaim import Collected, Reclaimer
from coordinator.rebalance.drain import Drained, Drainer, undrain
from coordinator.rebalance.recoder import Recoded, Recoder
from coordinator.repair.healer import Healer
from coordinator.repair.progress import Repaired
from coordinator.segments.codes import BucketCodes
from services.config.topology import Node, Topology
from services.config.topology_file import checked_topology
from services.errors import SetupError


@dataclass(frozen=True)
class NewNodes:
    nodes: list[Node]


@dataclass(frozen=True)
class Drain:
    target: str


@dataclass(frozen=True)
class Recode:
    bucket: Annotated[str, Field(pattern=r"^[^\x00]*$")]
    code: str
    allow_unsafe: bool = False


def router(
    catalog: Catalog,
    commits: CommitLog,
    lineage: Lineage,
    membership: Membership,
    bucket_codes: BucketCodes,
    healer: Healer,
    scrubber: Scrubber,
    reclaimer: Reclaimer,
    drainer: Drainer,
    recoder: Recoder,
) -> APIRouter:
    async def require_current() -> None:
        lineage.require_current()

    routes = APIRouter(dependencies=[Depends(require_current)])

    @routes.post("/repair")
    async def repair() -> Repaired:
        """Find what is missing and rebuild it. Nodes that are down count as lost."""
        return await healer.repair()

    @routes.post("/scrub")
    async def scrub() -> Scrubbed:
        """Verify every chunk, and the rows that locate them. Bad chunks are left for repair."""
        return await scrubber.scrub()

    @routes.post("/collect")
    async def collect() -> Collected:
        """Compact, sweep and delete garbage now."""
        return await reclaimer.reclaim()

    @routes.post("/drain")
    async def drain(request: Drain) -> Drained:
        """Empty a node, a rack or a cluster for good."""
        drained = await drainer.drain(request.target)
        await commits.confirm()
        return drained

    @routes.delete("/drain/{target:path}")
    async def undo_drain(target: str) -> Topology:
        """Let drained nodes take data again. Returns the nodes that do."""
        await catalog.write(lambda tx: undrain(tx, target))
        await membership.refresh()
        await commits.confirm()
        return membership.placer.topology

    @routes.post("/recode")
    async def recode(request: Recode) -> Recoded:
        """Give a bucket another code, and re-encode what it holds."""
        pinned = await bucket_codes.fit(request.code, request.allow_unsafe)
        recoded = await recoder.recode(request.bucket, pinned)
        await commits.confirm(request.bucket)
        return recoded

    @routes.post("/topology")
    async def add_nodes(request: NewNodes) -> Topology:
        """Add nodes, or change their addresses and weights. Data spreads to them by itself."""
        try:
            topology = checked_topology(request.nodes)
        except SetupError as error:
            raise Invalid(str(error)) from None
        await catalog.write(lambda tx: merge_topology(tx, topology))
        await membership.refresh()
        await membership.greet(membership.members, seconds=2)
        # Only now, since this may be what tells where the nodes are.
        await commits.confirm()
        return membership.placer.topology

    return routes
