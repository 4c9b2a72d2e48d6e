"""Reading and removing the documents that hold a bucket's rules."""

from coordinator.catalog.session import Session
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.settings import delete_setting, find_setting
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply


async def stored(backend: Backend, bucket: str, name: str, absent: ErrorCode) -> bytes:
    def look(session: Session) -> bytes | None:
        find_bucket(session, bucket)
        return find_setting(session, bucket, name)

    if (document := await backend.catalog.lookup(look)) is None:
        raise S3Error(absent, f"bucket {bucket} has no {name} setting")
    return document


async def remove(backend: Backend, bucket: str, name: str) -> Reply:
    """No coordinator remembers that a bucket has rules, so this counts at once."""
    await backend.catalog.write(lambda tx: delete_setting(tx, bucket, name))
    return Reply(204)
