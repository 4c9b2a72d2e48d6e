"""Making, listing and revoking access keys."""

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict

from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import AccessKeyRow
from coordinator.cluster.lineage import Lineage
from coordinator.namespace.keys import Access, buckets_of, make_key, revoke_key, secret_of


class KeyRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    buckets: list[str]
    access: Access = "read"


class Key(BaseModel):
    id: str
    buckets: list[str]
    access: str
    created: float


class NewKey(Key):
    secret: str


def router(catalog: Catalog, commits: CommitLog, lineage: Lineage, secret_key: str) -> APIRouter:
    routes = APIRouter(tags=["keys"])

    @routes.get("/keys")
    async def list_keys() -> list[Key]:
        """The keys that were made here, oldest first and without their secrets."""
        rows = await catalog.read(lambda session: session.rows(AccessKeyRow))
        await commits.confirm_listed(AccessKeyRow)
        return [_described(row) for row in sorted(rows, key=lambda row: row.created)]

    @routes.post("/keys")
    async def create_key(wanted: KeyRequest) -> NewKey:
        """A key for S3 requests to the named buckets. Only this answer shows its secret."""
        lineage.require_current()
        row = await commits.write(lambda tx: make_key(tx, wanted.buckets, wanted.access))
        secret = secret_of(row.id, secret_key)
        return NewKey(**_described(row).model_dump(), secret=secret)

    @routes.delete("/keys/{key_id}")
    async def delete_key(key_id: str) -> Key:
        """Revoke a key, and with it the URLs that it has signed."""
        lineage.require_current()
        return _described(await commits.write(lambda tx: revoke_key(tx, key_id)))

    return routes


def _described(row: AccessKeyRow) -> Key:
    return Key(id=row.id, buckets=buckets_of(row), access=row.access, created=row.created)
