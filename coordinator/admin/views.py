"""The admin routes that only look."""

import asyncio
import json
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Query

from coordinator.admin import placement, status
from coordinator.catalog.rows import RepairRow
from coordinator.cluster.roster import as_topology
from coordinator.cluster.traffic import Totals
from coordinator.errors import Invalid
from coordinator.jobs import Job
from coordinator.store import Store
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


def router(store: Store) -> APIRouter:
    routes = APIRouter()

    @routes.get("/status")
    async def get_status() -> status.Status:
        """Every node's state, and what keeps the store from being healthy."""
        return await status.status(store)

    @routes.get("/margin")
    async def get_margin() -> status.Margin:
        """How many more losses the weakest data survives, by rank."""
        return await status.margin(store)

    @routes.get("/topology")
    async def get_topology() -> Topology:
        return as_topology(member.row for member in store.membership.members.values())

    @routes.get("/buckets")
    async def get_buckets() -> list[placement.Bucket]:
        return await placement.buckets(store)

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

    @routes.get("/placement")
    async def get_placement(bucket: str, key: str) -> placement.Placement:
        """Which symbols of an object lie on which node."""
        return await placement.placement(store, bucket, key)

    @routes.get("/plan")
    async def get_plan(
        segment: Annotated[str, Query(pattern="^[0-7]?[0-9a-f]{1,15}$")],
        slot: Annotated[int, Query(ge=0)],
    ) -> placement.ChunkPlan:
        """The plan that would rebuild one chunk."""
        return await placement.chunk_plan(store, int(segment, 16), slot)

    @routes.get("/jobs")
    async def get_jobs() -> list[Job]:
        """The long work that this coordinator is doing now."""
        return store.background.jobs.running

    @routes.get("/repairs")
    async def get_repairs() -> list[dict[str, float | int]]:
        """Recent repairs, the newest first."""
        rows = await store.catalog.read(lambda session: session.rows(RepairRow))
        return [{"finished": r.finished, **json.loads(r.summary)} for r in sorted(rows)[::-1]]

    @routes.get("/traffic")
    async def get_traffic() -> TrafficSoFar:
        """Bytes moved since this coordinator started, by purpose and by pair of nodes."""
        totals = {str(purpose): totals for purpose, totals in store.traffic.totals.items()}
        return TrafficSoFar(totals, [NodeFlow(*k, size) for k, size in store.traffic.flows.items()])

    return routes
