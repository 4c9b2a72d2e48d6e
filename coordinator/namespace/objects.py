"""Finding, replacing and deleting objects, and their versions.

Where a `version` is taken, None stands for the key's latest.
"""

from typing import NamedTuple

import sqlalchemy as sa
from msgspec.structs import replace

from coordinator.catalog.rows import ENABLED, BucketRow, ObjectRow, VersionRow
from coordinator.catalog.seals import intact
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.namespace.attributes import NO_LOCK, Attributes, Lock, Pairs, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.conditions import UNCONDITIONAL, Conditions
from coordinator.namespace.errors import (
    Deleted,
    IsDeleteMarker,
    KeyTooLong,
    NoSuchKey,
    NoSuchVersion,
    PreconditionFailed,
    shown,
)
from coordinator.namespace.quota import require_room
from coordinator.namespace.versions import locks
from coordinator.namespace.versions.lookup import (
    NULL,
    as_version,
    current_marker,
    current_object,
    intact_version,
    version_id,
    version_named,
)
from coordinator.namespace.versions.stack import changing

MAX_KEY_BYTES = 1024

_buckets, _objects = sql(BucketRow), sql(ObjectRow)
_WITH_BUCKET = Query(
    sa.select(_buckets, _objects).where(
        _buckets.c.name == sa.bindparam("bucket"),
        _objects.c.bucket == sa.bindparam("bucket"),
        _objects.c.key == sa.bindparam("key"),
    )
)
_BUCKET_FIELDS = len(BucketRow._fields)


class Found(NamedTuple):
    """A version that has bytes, and its bucket."""

    bucket: BucketRow
    row: VersionRow


def require_key_length(key: bytes) -> None:
    if len(key) > MAX_KEY_BYTES:
        raise KeyTooLong(f"a key has at most {MAX_KEY_BYTES} bytes, and this one has {len(key)}")


def find_object(session: Session, name: str, key: bytes, version: str | None = None) -> Found:
    # PostgreSQL cannot be asked for text with a NUL in it.
    if version is None and "\0" not in name:
        for both in session.tuples(_WITH_BUCKET, bucket=name, key=key):
            current = intact(ObjectRow._make(both[_BUCKET_FIELDS:]))
            return Found(BucketRow._make(both[:_BUCKET_FIELDS]), as_version(current))
    bucket = find_bucket(session, name)
    if version is None:
        if bucket.versioning and (marker := current_marker(session, name, key)):
            cause = f"key {shown(key)} in bucket {name} has been deleted"
            raise Deleted(cause, version_id(marker))
        raise _no_such_key(name, key)
    if (row := version_named(session, name, key, version)) is None:
        if version == NULL and not bucket.versioning:
            raise _no_such_key(name, key)
        raise NoSuchVersion(f"key {shown(key)} in bucket {name} has no version {version}")
    if intact_version(row).is_marker:
        cause = f"version {version} of key {shown(key)} is a delete marker"
        raise IsDeleteMarker(cause, version, row.modified)
    return Found(bucket, row)


def replaceable(
    session: Session, bucket: str, key: bytes, conditions: Conditions
) -> VersionRow | None:
    """The object that a write would replace. Raises if the conditions forbid the write."""
    row = current_object(session, bucket, key)
    if row:
        conditions.require_all(row)
    elif conditions.match is not None:
        raise _no_such_key(bucket, key)
    return row


def require_writable(
    session: Session, bucket: BucketRow, key: bytes, size: int | None, conditions: Conditions
) -> None:
    """Raises what `put_object` would as things stand, so that no body is sent in vain."""
    if conditions is not UNCONDITIONAL:
        replaceable(session, bucket.name, key, conditions)
    if bucket.quota_bytes and size:
        overwrites = bucket.versioning != ENABLED
        old = version_named(session, bucket.name, key, NULL) if overwrites else None
        require_room(session, bucket, size - (old.size if old else 0))


def put_object(
    tx: Transaction,
    row: ObjectRow,
    conditions: Conditions,
    lock: Lock = NO_LOCK,
    paid_bytes: int = 0,
) -> Found:
    """Make `row`, whose content is new in this transaction, the key's latest version.

    `paid_bytes` are those of the parts that it is made of, which have left their upload.
    """
    bucket, new = find_bucket(tx, row.bucket), as_version(row)
    if (lock := locks.first_lock(bucket, lock, tx.now)) != NO_LOCK:
        locks.require_object_lock(bucket)
        new = new._replace(attributes=replace(unpack(new.attributes), lock=lock).pack())
    current = replaceable(tx, row.bucket, row.key, conditions)
    with changing(tx, bucket, row.key) as stack:
        stack.usage["upload_bytes"] -= paid_bytes
        return Found(bucket, stack.push(new, current))


def delete_object(
    tx: Transaction, bucket: BucketRow, key: bytes, conditions: Conditions
) -> VersionRow | None:
    """It is no error if there is no such object. Returns the delete marker, if it added one."""
    if current := current_object(tx, bucket.name, key):
        conditions.require_all(current)
    elif conditions.match is not None:
        if current_marker(tx, bucket.name, key):
            raise PreconditionFailed("the key's latest version is a delete marker")
        return None
    with changing(tx, bucket, key) as stack:
        return stack.delete(current)


def delete_version(
    tx: Transaction,
    bucket: BucketRow,
    key: bytes,
    version: str,
    conditions: Conditions,
    bypass: bool,
) -> VersionRow | None:
    """For good. Returns it, if there was one. `bypass` overrides a governance retention."""
    if row := version_named(tx, bucket.name, key, version):
        conditions.require_all(row)
        with changing(tx, bucket, key) as stack:
            stack.remove(row, bypass)
    return row


def set_tags(tx: Transaction, found: Found, tags: Pairs) -> None:
    _set_attributes(tx, found, replace(unpack(found.row.attributes), tags=tags))


def set_retention(tx: Transaction, found: Found, wanted: Lock, bypass: bool) -> None:
    """Only the mode and the time of `wanted` count. Without a mode, the retention is lifted."""
    locks.require_object_lock(found.bucket)
    locks.require_lockable(found.bucket, wanted, tx.now)
    lock = locks.with_retention(found.row, wanted, tx.now, bypass)
    _set_attributes(tx, found, replace(unpack(found.row.attributes), lock=lock))


def set_legal_hold(tx: Transaction, found: Found, hold: str) -> None:
    locks.require_object_lock(found.bucket)
    attributes = unpack(found.row.attributes)
    _set_attributes(tx, found, replace(attributes, lock=attributes.lock._replace(hold=hold)))


def _set_attributes(tx: Transaction, found: Found, attributes: Attributes) -> None:
    bucket, row = found
    with changing(tx, bucket, row.key) as stack:
        stack.amend(row, attributes.pack(), row.storage_class)


def _no_such_key(bucket: str, key: bytes) -> NoSuchKey:
    return NoSuchKey(f"there is no key {shown(key)} in bucket {bucket}")
