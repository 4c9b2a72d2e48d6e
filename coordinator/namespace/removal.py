"""Deleting a bucket, and with it the uploads that were never completed."""

from coordinator.catalog.rows import UsageRow, WalkRow
from coordinator.catalog.session import Transaction
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import BucketNotEmpty
from coordinator.namespace.listing import Selection, list_objects, list_versions
from coordinator.namespace.settings import remove_settings
from coordinator.namespace.uploads import discard_uploads_in


def remove_bucket(tx: Transaction, name: str) -> bool:
    """One bounded step. Call it, each time in a new write, until it says the bucket is gone."""
    if list_objects(tx, name, Selection(limit=1)).entries:
        raise BucketNotEmpty(f"bucket {name} is not empty")
    if list_versions(tx, name, Selection(limit=1)).entries:
        raise BucketNotEmpty(f"bucket {name} is not empty: it has old versions or delete markers")
    if discard_uploads_in(tx, name):
        return False
    remove_settings(tx, name)
    tx.delete(WalkRow(name))
    tx.delete(UsageRow(name))
    tx.delete(find_bucket(tx, name))
    return True
