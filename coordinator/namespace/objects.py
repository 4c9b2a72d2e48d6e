"""Finding, replacing and deleting objects."""

from msgspec.structs import replace

from coordinator.catalog.rows import ObjectRow
from coordinator.catalog.seals import intact, is_intact, sealed
from coordinator.catalog.session import Session, Transaction
from coordinator.namespace.attributes import Pairs, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.conditions import Conditions
from coordinator.namespace.errors import KeyTooLong, NoSuchKey, shown
from coordinator.segments.extents import release

MAX_KEY_BYTES = 1024


def require_key_length(key: bytes) -> None:
    if len(key) > MAX_KEY_BYTES:
        raise KeyTooLong(f"a key has at most {MAX_KEY_BYTES} bytes, and this one has {len(key)}")


def find_object(session: Session, bucket: str, key: bytes) -> ObjectRow:
    # PostgreSQL cannot be asked for text with a NUL in it.
    row = None if "\0" in bucket else session.get(ObjectRow, bucket, key)
    if row is None:
        find_bucket(session, bucket)
        raise _no_such_key(bucket, key)
    return intact(row)


def replaceable(
    session: Session, bucket: str, key: bytes, conditions: Conditions
) -> ObjectRow | None:
    """The version that a write would replace. Raises if the conditions forbid the write."""
    row = session.get(ObjectRow, bucket, key)
    if row:
        conditions.require_all(row)
    elif conditions.match is not None:
        raise _no_such_key(bucket, key)
    return row


def put_object(tx: Transaction, row: ObjectRow, conditions: Conditions) -> None:
    """Make `row`, whose content is new in this transaction, the object's only version."""
    find_bucket(tx, row.bucket)
    if old := replaceable(tx, row.bucket, row.key, conditions):
        _release(tx, old)
    tx.put(sealed(row))


def delete_object(tx: Transaction, bucket: str, key: bytes, conditions: Conditions) -> None:
    """It is no error if there is no such object. The caller has found the bucket."""
    if row := tx.get(ObjectRow, bucket, key):
        conditions.require_all(row)
        _release(tx, row)
        tx.delete(row)


def tag_object(tx: Transaction, bucket: str, key: bytes, tags: Pairs) -> None:
    row = find_object(tx, bucket, key)
    tx.put(row._replace(attributes=replace(unpack(row.attributes), tags=tags).pack()))


def _release(tx: Transaction, row: ObjectRow) -> None:
    """A damaged row may name another object's content."""
    if is_intact(row):
        release(tx, row.content)


def _no_such_key(bucket: str, key: bytes) -> NoSuchKey:
    return NoSuchKey(f"there is no key {shown(key)} in bucket {bucket}")
