"""Object lock: what a version's retention and legal hold forbid, and how they may change."""

import math
from datetime import UTC, datetime, timedelta

from coordinator.catalog.rows import BucketRow, VersionRow
from coordinator.errors import Invalid
from coordinator.namespace.attributes import GOVERNANCE, NO_LOCK, ON, Lock, unpack
from coordinator.namespace.errors import Locked, NoObjectLock, shown
from coordinator.namespace.versions.lookup import version_id


def require_object_lock(bucket: BucketRow) -> None:
    if not bucket.object_lock:
        raise NoObjectLock(f"bucket {bucket.name} does not have object lock enabled")


def require_lockable(bucket: BucketRow, asked: Lock, now: float) -> None:
    """Raises unless a write that begins now may ask for this."""
    if asked != NO_LOCK:
        require_object_lock(bucket)
    if asked.mode and asked.until <= now:
        raise Invalid(f"a retention has to end in the future, and not at {_date(asked.until)}")


def first_lock(bucket: BucketRow, asked: Lock, now: float) -> Lock:
    """A new version's: what its write asks for, and the default retention if it asks for none."""
    if asked.mode or not bucket.retention_mode:
        return asked
    start = datetime.fromtimestamp(now, UTC)
    # By way of the month's first day, since not every year has a 29 February.
    month = start.replace(year=start.year + bucket.retention_years, day=1)
    end = month + timedelta(days=start.day - 1 + bucket.retention_days)
    return asked._replace(mode=bucket.retention_mode, until=math.ceil(end.timestamp()))


def removable_from(lock: Lock) -> float:
    return math.inf if lock.hold == ON else lock.until


def require_removable(row: VersionRow, now: float, bypass: bool) -> None:
    """With `bypass`, the caller may override a governance retention, and has asked to."""
    lock = unpack(row.attributes).lock
    if lock.hold == ON:
        raise Locked(f"{_name(row)} is under a legal hold")
    _require_not_retained(row, lock, now, bypass)


def with_retention(row: VersionRow, wanted: Lock, now: float, bypass: bool) -> Lock:
    """The row's lock with another retention. Any change but an extension counts as a removal."""
    lock = unpack(row.attributes).lock
    if wanted.mode != lock.mode or wanted.until < lock.until:
        _require_not_retained(row, lock, now, bypass)
    return lock._replace(mode=wanted.mode, until=wanted.until)


def _require_not_retained(row: VersionRow, lock: Lock, now: float, bypass: bool) -> None:
    if now < lock.until and not (bypass and lock.mode == GOVERNANCE):
        mode, until = lock.mode.lower(), _date(lock.until)
        raise Locked(f"{_name(row)} is retained in {mode} mode until {until}")


def _name(row: VersionRow) -> str:
    return f"version {version_id(row)} of key {shown(row.key)}"


def _date(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"
