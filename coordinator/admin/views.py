"""The admin routes that only look."""

import asyncio
import json
from dataclasses import asdict
from typing import Any

from fastapi import APIRouter

from coordinator.activity import Activity, TrafficSoFar
from coordinator.admin.margin import Margin, Margins
from coordinator.admin.status import Health, Status
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import RepairRow
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import as_topology
from coordinator.data.read_log import Read
from coordinator.errors import Invalid, NotFound
from coordinator.jobs import Job, Jobs
from rackcodes.errors import CodeError
from rackcodes.explain import explain
from rackcodes.figures import preset_figures
from services.config.topology import Topology


def router(
    catalog: Catalog,
    membership: Membership,
    health: Health,
    margins: Margins,
    jobs: Jobs,
    activity: Activity,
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
        return await activity.traffic_so_far()

    @routes.get("/reads/{read_id}")
    async def get_read(read_id: str) -> Read:
        """The nodes that served a read, by its x-amz-request-id."""
        if read := await activity.find_read(read_id):
            return read
        raise NotFound("this coordinator has no such read: it is too old, or another served it")

    return routes
