"""The buckets, with what their codes cost and survive here."""

from dataclasses import dataclass

from fastapi import APIRouter

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import BucketRow
from coordinator.catalog.session import Session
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


def router(catalog: Catalog, codes: Codes) -> APIRouter:
    routes = APIRouter()

    @routes.get("/buckets")
    async def get_buckets() -> list[Bucket]:
        def look(session: Session) -> list[Bucket]:
            rows = sorted(session.rows(BucketRow))
            return [_described(row, codes.load(session, row.code).code) for row in rows]

        return await catalog.read(look)

    return routes


def _described(row: BucketRow, code: Code) -> Bucket:
    survived = racks_survived(code).count, nodes_survived(code).count
    return Bucket(row.name, code.name, row.created, round(code.overhead, 3), *survived)
