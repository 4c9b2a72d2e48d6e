"""What each bucket holds. Writes keep the counts up; `recount` makes them from the rows.

They are not in backups, so that a write adds nothing to the journal for them.
"""

import sqlalchemy as sa

from coordinator.catalog.rows import ObjectRow, PartRow, UploadRow, UsageRow, VersionRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql

_objects, _versions = sql(ObjectRow).c, sql(VersionRow).c
_uploads, _parts = sql(UploadRow).c, sql(PartRow).c
_bucket = sa.bindparam("bucket", type_=sa.Text)
_CURRENT = Query(
    sa.select(sa.func.count(), sa.func.sum(_objects.size)).where(_objects.bucket == _bucket)
)
_OTHERS = Query(
    sa.select(sa.func.count(), sa.func.sum(_versions.size), sa.func.sum(_versions.is_marker)).where(
        _versions.bucket == _bucket
    )
)
_IN_PARTS = Query(
    sa.select(sa.func.sum(_parts.size)).where(
        _uploads.bucket == _bucket, _parts.upload == _uploads.id
    )
)


def usage_of(session: Session, bucket: str) -> UsageRow:
    return session.get(UsageRow, bucket) or UsageRow(bucket)


def total_bytes(usage: UsageRow) -> int:
    return usage.size_bytes + usage.noncurrent_bytes + usage.upload_bytes


def counted(session: Session, bucket: str) -> UsageRow:
    """It reads all the bucket's rows."""
    objects, size_bytes, others, other_bytes, markers = (
        int(total or 0)
        for query in (_CURRENT, _OTHERS)
        for total in session.tuples(query, bucket=bucket)[0]
    )
    in_parts = session.number(_IN_PARTS, bucket=bucket)
    return UsageRow(bucket, objects, size_bytes, others - markers, other_bytes, markers, in_parts)


def recount(tx: Transaction, bucket: str) -> None:
    tx.put(counted(tx, bucket))
