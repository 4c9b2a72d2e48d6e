"""The buckets, with what they hold, what their codes cost and survive here, and their quotas."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketRow, UsageRow
from coordinator.catalog.session import Session
from coordinator.catalog.usage import usage_of
from coordinator.cluster.clusters import clusters_survived_on
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import Membership
from coordinator.cluster.placement import Placer
from coordinator.namespace.quota import set_quota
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
    objects: int
    size_bytes: int
    noncurrent_versions: int
    noncurrent_bytes: int
    delete_markers: int
    upload_bytes: int
    """In the parts of unfinished uploads."""
    clusters_survived: int | None = None
    """Only in a store of several clusters."""
    quota_bytes: int | None = None
    """Only if it has a quota."""


@dataclass(frozen=True)
class Quota:
    quota_bytes: Annotated[int, Field(gt=0, lt=2**63, strict=True)] | None


def router(
    catalog: Catalog, commits: CommitLog, codes: Codes, lineage: Lineage, membership: Membership
) -> APIRouter:
    routes = APIRouter()

    @routes.get("/buckets", response_model_exclude_defaults=True)
    async def get_buckets() -> list[Bucket]:
        placer = membership.placer

        def look(session: Session) -> list[Bucket]:
            rows = sorted(session.rows(BucketRow))
            return [
                _described(
                    row, usage_of(session, row.name), codes.load(session, row.code).code, placer
                )
                for row in rows
            ]

        return await catalog.read(look)

    @routes.put("/buckets/{name}/quota")
    async def put_quota(name: str, quota: Quota) -> Quota:
        """Limit the bytes in a bucket's objects, versions and uploads. Null lifts the limit."""
        lineage.require_current()
        await commits.write(lambda tx: set_quota(tx, name, quota.quota_bytes or 0))
        return quota

    return routes


def _described(row: BucketRow, usage: UsageRow, code: Code, placer: Placer) -> Bucket:
    racks, nodes = racks_survived(code).count, nodes_survived(code).count
    several = len(placer.topology.clusters) > 1
    clusters = clusters_survived_on(code, placer, racks) if several else None
    return Bucket(
        row.name,
        code.name,
        row.created,
        code.overhead,
        racks,
        nodes,
        *usage[1:],
        clusters,
        row.quota_bytes or None,
    )
