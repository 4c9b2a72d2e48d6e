"""The admin routes that only look."""

import asyncio
import json
from dataclasses import asdict, dataclass, replace
from typing import Any

from fastapi import APIRouter

from coordinator.admin.margin import Margin, Margins
from coordinator.admin.status import Health, Status
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import RepairRow
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import as_topology
from coordinator.cluster.traffic import Totals, Traffic
from coordinator.data.read_log import Read
from coordinator.data.reader import Reader
from coordinator.errors import Invalid
from coordinator.jobs import Job, Jobs
from rackcodes.errors import CodeError
from rackcodes.explain import explain
from rackcodes.figures import preset_figures
from services.config.topology import Topology


@dataclass(frozen=True)
class NodeFlow:
    purpose: str
    source: str
    target: str
    bytes: int


@dataclass(frozen=True)
class TrafficSoFar:
    totals: dict[str, Totals]
    flows: list[NodeFlow]
    read_bytes: dict[str, int]
    """From each node, for all reads."""
    reads: list[Read]
    """The latest, the newest first."""


def router(
    catalog: Catalog,
    membership: Membership,
    health: Health,
    margins: Margins,
    jobs: Jobs,
    traffic: Traffic,
    reader: Reader,
) -> APIRouter:
    routes = APIRouter()

    @routes.get("/status")
    async def get_status() -> Status:
        """Every node's state, and what keeps the store from being healthy."""
        return await health.status()

    @routes.get("/margin", response_model_exclude_defaults=True)
    async def get_margin() -> Margin:
        """How many more losses the weakest data survives, by rank."""
        return await margins.margin()

    @routes.get("/topology")
    async def get_topology() -> Topology:
        return as_topology(member.row for member in membership.members.values())

    @routes.get("/codes")
    async def get_codes() -> list[dict[str, Any]]:
        """The figures of every preset."""
        return [asdict(figures) for figures in preset_figures()]

    @routes.get("/codes/{spec:path}")
    async def get_code(spec: str) -> dict[str, Any]:
        """One code: its generator, its layout and its repair table."""
        try:
            return await asyncio.to_thread(lambda: explain(spec).to_json())
        except CodeError as error:
            raise Invalid(str(error)) from None

    @routes.get("/jobs")
    async def get_jobs() -> list[Job]:
        """The long work that this coordinator is doing now."""
        return jobs.running

    @routes.get("/repairs")
    async def get_repairs() -> list[dict[str, float | int]]:
        """Recent repairs, the newest first."""
        rows = await catalog.read(lambda session: session.rows(RepairRow))
        return [{"finished": r.finished, **json.loads(r.summary)} for r in sorted(rows)[::-1]]

    @routes.get("/traffic")
    async def get_traffic() -> TrafficSoFar:
        """Bytes moved since this coordinator started, and the nodes that served reads."""
        totals = {str(purpose): totals for purpose, totals in traffic.totals.items()}
        flows = [NodeFlow(*ends, size) for ends, size in traffic.flows.items()]
        reads = list(map(_as_it_stands, reader.log.latest()))
        return TrafficSoFar(totals, flows, dict(sorted(traffic.served.items())), reads)

    @routes.get("/reads/{read_id}")
    async def get_read(read_id: str) -> Read:
        """The nodes that served a read, by its x-amz-request-id."""
        return _as_it_stands(reader.log.find(read_id))

    return routes


def _as_it_stands(read: Read) -> Read:
    return replace(read, read_bytes=dict(sorted(read.read_bytes.items())))
