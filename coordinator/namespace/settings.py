"""A bucket's settings: documents such as its policy, each kept under a name.

What is in a document, and how large it may be, is up to the feature that names it.
"""

import sqlalchemy as sa

from coordinator.catalog.rows import BucketSettingRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.namespace.buckets import find_bucket

_settings = sql(BucketSettingRow)
_OF_BUCKET = Query(sa.select(_settings).where(_settings.c.bucket == sa.bindparam("bucket")))


def find_setting(session: Session, bucket: str, name: str) -> bytes | None:
    """None also if there is no such bucket."""
    row = session.get(BucketSettingRow, bucket, name)
    return row.document if row else None


def settings_of(session: Session, bucket: str) -> dict[str, bytes]:
    rows = session.rows(BucketSettingRow, _OF_BUCKET, bucket=bucket)
    return {row.name: row.document for row in rows}


def put_setting(tx: Transaction, bucket: str, name: str, document: bytes) -> None:
    find_bucket(tx, bucket)
    tx.put(BucketSettingRow(bucket, name, document))


def delete_setting(tx: Transaction, bucket: str, name: str) -> None:
    """The bucket must exist. The setting need not."""
    find_bucket(tx, bucket)
    if row := tx.get(BucketSettingRow, bucket, name):
        tx.delete(row)


def remove_settings(tx: Transaction, bucket: str) -> None:
    """So that a later bucket of the same name inherits nothing."""
    tx.delete(*tx.rows(BucketSettingRow, _OF_BUCKET, bucket=bucket))
