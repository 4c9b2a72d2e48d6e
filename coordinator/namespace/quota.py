"""Counting a change to a bucket, and holding it to the bucket's quota.

A quota is on all the bytes that take space: objects, noncurrent versions and unfinished uploads.
"""

from coordinator.catalog.rows import BucketRow, UsageRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.usage import total_bytes, usage_of
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import QuotaExceeded


def set_quota(tx: Transaction, name: str, quota_bytes: int) -> None:
    """0 lifts it. One below what the bucket holds removes nothing."""
    tx.put(find_bucket(tx, name)._replace(quota_bytes=quota_bytes))


def require_room(session: Session, bucket: BucketRow, added_bytes: int) -> None:
    """A change that adds nothing is allowed in a bucket that is over its quota too."""
    if bucket.quota_bytes and added_bytes > 0:
        held = total_bytes(usage_of(session, bucket.name))
        if held + added_bytes > bucket.quota_bytes:
            raise QuotaExceeded(
                f"bucket {bucket.name} holds {held} bytes, and {added_bytes} more would take it "
                f"past its quota of {bucket.quota_bytes}"
            )


def charge(tx: Transaction, bucket: BucketRow, change: UsageRow) -> None:
    require_room(tx, bucket, total_bytes(change))
    if any(change[1:]):
        tx.increase(change)
