"""The buckets, with what their codes cost and survive here."""

from dataclasses import dataclass

from fastapi import APIRouter

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketRow
from coordinator.catalog.session import Session
from coordinator.cluster.clusters import clusters_survived_on
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.segments.codes import Codes
from rackcodes.analysis.survival import nodes_survived, racks_survived
from rackcodes.code import Code


@dataclass(frozen=True)
class Bucket:
    name: str
    code: str
    created: float
    overhead: float
    racks_survived: int
    nodes_survived: int
    """Both as the code is laid over this store."""
    clusters_survived: int | None = None
    """Only in a store of several clusters."""


def router(catalog: Catalog, codes: Codes, membership: Membership) -> APIRouter:
    routes = APIRouter()

    @routes.get("/buckets", response_model_exclude_defaults=True)
    async def get_buckets() -> list[Bucket]:
        placer = membership.placer

        def look(session: Session) -> list[Bucket]:
            rows = sorted(session.rows(BucketRow))
            return [_described(row, codes.load(session, row.code).code, placer) for row in rows]

        return await catalog.read(look)

    return routes


def _described(row: BucketRow, code: Code, placer: Placer) -> Bucket:
    racks, nodes = racks_survived(code).count, nodes_survived(code).count
    several = len(placer.topology.clusters) > 1
    clusters = clusters_survived_on(code, placer, racks) if several else None
    return Bucket(row.name, code.name, row.created, code.overhead, racks, nodes, clusters)
