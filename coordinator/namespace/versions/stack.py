"""Changing one key's versions. No other module writes to `objects` or `versions`.

So this is the one place where a lock is enforced, a bucket's usage is counted, and a row gets the
time at which lifecycle rules have work on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from coordinator.catalog.rows import ENABLED, SUSPENDED, BucketRow, UsageRow, VersionRow
from coordinator.catalog.seals import is_intact, sealed
from coordinator.catalog.session import Transaction
from coordinator.catalog.usage import recount
from coordinator.namespace.quota import charge
from coordinator.namespace.versions.locks import require_removable
from coordinator.namespace.versions.lookup import (
    NULL,
    as_stored,
    current_marker,
    is_object,
    newest_noncurrent,
    next_older,
    version_named,
)
from coordinator.namespace.versions.rules import lifecycle_of
from coordinator.namespace.versions.schedule import counts_kept, schedule_of
from coordinator.segments.extents import release


@contextmanager
def changing(tx: Transaction, bucket: BucketRow, key: bytes) -> Iterator["Stack"]:
    """The change is counted as a whole, and refused if it takes the bucket past its quota."""
    yield (stack := Stack(tx, bucket, key))
    if stack.lost_count:
        recount(tx, bucket.name)
    else:
        charge(tx, bucket, UsageRow(bucket.name, *stack.usage.values()))


class Stack:
    """Rows that are given to it have been read in its transaction, since the key last changed."""

    def __init__(self, tx: Transaction, bucket: BucketRow, key: bytes) -> None:
        self._tx, self._bucket, self._key = tx, bucket, key
        self._lifecycle = lifecycle_of(tx, bucket)
        self.usage = dict.fromkeys(UsageRow._fields[1:], 0)
        """What has been added, by the fields of `UsageRow`."""
        self.lost_count = False
        """A damaged row has gone, which may not have had the size that it was counted with."""

    def push(self, new: VersionRow, current: VersionRow | None) -> VersionRow:
        """Make `new`, a null version so far, the latest. `current` is the key's object, if any."""
        tx, name, versioning = self._tx, self._bucket.name, self._bucket.versioning
        if not versioning:
            if current:
                self._free(current)
            return self._write(current, sealed(new))
        latest = current or current_marker(tx, name, self._key)
        if versioning == SUSPENDED and (null := version_named(tx, name, self._key, NULL)):
            self._free(null)
            self._erase(null)
            latest = None if null == latest else latest
        if latest:
            self._write(latest, latest._replace(superseded=tx.now))
            self._reschedule_the_kept()
        is_null = 0 if versioning == ENABLED else 1
        return self._write(None, sealed(new._replace(ordinal=-tx.new_id(), is_null=is_null)))

    def delete(self, current: VersionRow | None) -> VersionRow | None:
        """Leave the key without an object. Returns the delete marker, if that took one."""
        if self._bucket.versioning:
            marker = VersionRow(self._bucket.name, self._key, 0, modified=self._tx.now, is_marker=1)
            return self.push(marker, current)
        if current:
            self.remove(current)
        return None

    def remove(self, row: VersionRow, bypass: bool = False) -> None:
        """For good. If it was the latest version, the one before it is that again."""
        self._free(row, bypass)
        self._erase(row)
        if not self._bucket.versioning:
            return
        if not row.superseded:
            if older := next_older(self._tx, row.bucket, row.key, row.ordinal):
                self._write(older, older._replace(superseded=0.0))
        elif self._lifecycle.rules and (marker := current_marker(self._tx, row.bucket, row.key)):
            self.reschedule(marker)

    def amend(self, row: VersionRow, attributes: bytes, storage_class: str) -> VersionRow:
        return self._write(row, row._replace(attributes=attributes, storage_class=storage_class))

    def reschedule(self, row: VersionRow) -> None:
        if (scheduled := self._scheduled(row)) != row:
            self._tx.put(as_stored(scheduled))

    def _free(self, row: VersionRow, bypass: bool = False) -> None:
        """Give up a version's bytes. A damaged row may name another object's."""
        if self._bucket.object_lock:
            require_removable(row, self._tx.now, bypass)
        if is_intact(row):
            release(self._tx, row.content)
        else:
            self.lost_count = True

    def _write(self, old: VersionRow | None, new: VersionRow) -> VersionRow:
        """`old` is the same version as it was, or the object that `new` overwrites."""
        if old and is_object(old) != is_object(new):
            self._erase(old)
        elif old:
            self._count(old, -1)
        self._tx.put(as_stored(new := self._scheduled(new)))
        self._count(new, +1)
        return new

    def _erase(self, row: VersionRow) -> None:
        self._tx.delete(as_stored(row))
        self._count(row, -1)

    def _count(self, row: VersionRow, sign: int) -> None:
        if row.is_marker:
            self.usage["delete_markers"] += sign
        elif row.superseded:
            self.usage["noncurrent_versions"] += sign
            self.usage["noncurrent_bytes"] += sign * row.size
        else:
            self.usage["objects"] += sign
            self.usage["size_bytes"] += sign * row.size

    def _scheduled(self, row: VersionRow) -> VersionRow:
        if not (self._lifecycle.rules or row.due):
            return row
        return row._replace(due=schedule_of(self._tx, self._lifecycle, row, self._tx.now).due)

    def _reschedule_the_kept(self) -> None:
        """There is one more noncurrent version, so a rule that keeps the newest lets one go."""
        tx, name = self._tx, self._bucket.name
        if counts := counts_kept(self._lifecycle.for_key(self._key)):
            for rank, ordinal in enumerate(newest_noncurrent(tx, name, self._key, max(counts) + 1)):
                if rank in counts and (row := tx.get(VersionRow, name, self._key, ordinal)):
                    self.reschedule(row)
