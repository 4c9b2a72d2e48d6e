"""Multipart uploads under way: their parts, and their end by abort or expiry."""

import re
import secrets
from collections.abc import Iterable

import sqlalchemy as sa

from coordinator.catalog.rows import PartRow, UploadRow, UsageRow
from coordinator.catalog.seals import is_intact, sealed
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.catalog.usage import recount
from coordinator.namespace.attributes import Attributes
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import NoSuchUpload, shown
from coordinator.namespace.quota import charge
from coordinator.namespace.versions.locks import require_lockable
from coordinator.namespace.versions.rules import lifecycle_of
from coordinator.namespace.versions.schedule import abort_of
from coordinator.segments.extents import release

MAX_PARTS = 10_000
BATCH_UPLOADS = 100
BATCH_PARTS = 1000
"""A batch ends with the upload that takes it past this many parts."""

_ID = re.compile(r"[0-9a-f]{32}")

_parts, _uploads = sql(PartRow), sql(UploadRow)
_PARTS = Query(
    sa.select(_parts)
    .where(_parts.c.upload == sa.bindparam("upload"), _parts.c.number > sa.bindparam("after"))
    .order_by(_parts.c.number)
    .limit(sa.bindparam("count"))
)
_IDLE = Query(
    sa.select(_uploads)
    .where(_uploads.c.touched < sa.bindparam("before"))
    .order_by(_uploads.c.touched)
    .limit(BATCH_UPLOADS)
)
_IN_BUCKET = Query(
    sa.select(_uploads).where(_uploads.c.bucket == sa.bindparam("bucket")).limit(BATCH_UPLOADS)
)


def parse_upload_id(text: str) -> bytes:
    """Empty if `text` cannot be an upload's id."""
    return bytes.fromhex(text) if _ID.fullmatch(text) else b""


def start_upload(tx: Transaction, bucket: str, key: bytes, attributes: Attributes) -> UploadRow:
    """Ids sort by age, and cannot be guessed."""
    owner, now = find_bucket(tx, bucket), tx.now
    require_lockable(owner, attributes.lock, now)
    upload_id = tx.new_id().to_bytes(8) + secrets.token_bytes(8)
    upload = UploadRow(bucket, key, upload_id, now, now, attributes.pack())
    tx.put(upload := upload._replace(due=abort_of(lifecycle_of(tx, owner), upload).due))
    return upload


def find_upload(session: Session, bucket: str, key: bytes, upload_id: str) -> UploadRow:
    find_bucket(session, bucket)
    upload = session.get(UploadRow, bucket, key, parse_upload_id(upload_id))
    if upload is None:
        raise NoSuchUpload(
            f"key {shown(key)} has no upload {shown(upload_id)}; "
            "it may have been completed or aborted, or have expired"
        )
    return upload


def put_part(tx: Transaction, upload: UploadRow, part: PartRow) -> None:
    """`upload` was found in this transaction. A part of the same number is replaced."""
    old = tx.get(PartRow, upload.id, part.number)
    tx.put(sealed(part))
    _settle(tx, upload, [old] if old else [], part.size)
    tx.put(upload._replace(touched=part.modified))


def parts_of(
    session: Session, upload: UploadRow, after: int = 0, count: int = MAX_PARTS
) -> list[PartRow]:
    return session.rows(PartRow, _PARTS, upload=upload.id, after=after, count=count)


def discard_upload(tx: Transaction, upload: UploadRow) -> int:
    """Returns how many parts it had."""
    parts = parts_of(tx, upload)
    tx.delete(*parts)
    tx.delete(upload)
    _settle(tx, upload, parts)
    return len(parts)


def expire_uploads(tx: Transaction, before: float) -> int:
    """Discard a batch of the uploads last added to before that time. 0 means none is left."""
    return _discard_batch(tx, tx.rows(UploadRow, _IDLE, before=before))


def discard_uploads_in(tx: Transaction, bucket: str) -> int:
    """Discard a batch of a bucket's uploads. 0 means none is left."""
    return _discard_batch(tx, tx.rows(UploadRow, _IN_BUCKET, bucket=bucket))


def _settle(tx: Transaction, upload: UploadRow, gone: list[PartRow], added_bytes: int = 0) -> None:
    """Free the parts that have left the catalog, and count the change.

    A damaged row may name another's content, and another size than it was counted with.
    """
    sound = list(filter(is_intact, gone))
    for part in sound:
        release(tx, part.content)
    if len(sound) < len(gone):
        recount(tx, upload.bucket)
    elif change := added_bytes - sum(part.size for part in gone):
        charge(tx, find_bucket(tx, upload.bucket), UsageRow(upload.bucket, upload_bytes=change))


def _discard_batch(tx: Transaction, uploads: Iterable[UploadRow]) -> int:
    discarded = parts = 0
    for upload in uploads:
        parts += discard_upload(tx, upload)
        discarded += 1
        if parts >= BATCH_PARTS:
            break
    return discarded
