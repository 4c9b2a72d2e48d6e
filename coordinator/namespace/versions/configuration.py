"""Turning on a bucket's versioning and object lock."""

from coordinator.catalog.rows import ENABLED
from coordinator.catalog.session import Transaction
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import InvalidBucketState


def set_versioning(tx: Transaction, name: str, versioning: str) -> None:
    bucket = find_bucket(tx, name)
    if bucket.object_lock and versioning != ENABLED:
        raise InvalidBucketState(f"bucket {name} has object lock, so its versioning has to stay on")
    tx.put(bucket._replace(versioning=versioning))


def enable_object_lock(
    tx: Transaction, name: str, mode: str = "", days: int = 0, years: int = 0
) -> None:
    """With this default retention, or with none. Versions that exist keep what they have."""
    bucket = find_bucket(tx, name)
    if bucket.versioning != ENABLED:
        raise InvalidBucketState(
            f"object lock needs versioning; enable that on bucket {name} first"
        )
    tx.put(
        bucket._replace(
            object_lock=1, retention_mode=mode, retention_days=days, retention_years=years
        )
    )
