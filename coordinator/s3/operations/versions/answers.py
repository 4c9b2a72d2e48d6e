"""The headers with which an answer tells of a version, its lock, and its expiry."""

from urllib.parse import quote

from coordinator.catalog.rows import UploadRow
from coordinator.catalog.session import Session
from coordinator.errors import DamagedRow
from coordinator.namespace.attributes import Lock
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.objects import Found
from coordinator.namespace.versions.lookup import version_id
from coordinator.namespace.versions.rules import lifecycle_of
from coordinator.namespace.versions.schedule import abort_of, schedule_of
from coordinator.s3.access.actions import Action
from coordinator.s3.exchange import Headers
from coordinator.s3.headers import LAST_SECOND, http_date
from coordinator.s3.operations.versions.values import iso_date
from coordinator.s3.request import Request


def version_header(found: Found, name: str = "x-amz-version-id") -> Headers:
    """A bucket whose versioning was never set has no version ids."""
    return [(name, version_id(found.row))] if found.bucket.versioning else []


def written_headers(session: Session, found: Found) -> Headers:
    """For the answer to a write, which names only a version that no later write will replace."""
    named = [] if found.row.is_null else version_header(found)
    return named + expiration_header(session, found)


def expiration_header(session: Session, found: Found) -> Headers:
    bucket, row = found
    if not bucket.lifecycle or row.superseded:
        return []
    try:
        lifecycle = lifecycle_of(session, bucket)
    except DamagedRow:  # such rules expire nothing, and are no reason to withhold an object
        return []
    at, rule = schedule_of(session, lifecycle, row, row.modified).expiry
    if at > LAST_SECOND:
        return []
    return [("x-amz-expiration", f'expiry-date="{http_date(int(at))}", rule-id="{quote(rule)}"')]


def abort_headers(session: Session, upload: UploadRow) -> Headers:
    at, rule = abort_of(lifecycle_of(session, find_bucket(session, upload.bucket)), upload)
    if at > LAST_SECOND:
        return []
    return [("x-amz-abort-date", http_date(int(at))), ("x-amz-abort-rule-id", quote(rule))]


def lock_headers(request: Request, lock: Lock) -> Headers:
    """Each only for a caller who could have asked for it."""
    headers = []
    if lock.mode and request.permit.allows(Action.GetObjectRetention, request.key):
        headers.append(("x-amz-object-lock-mode", lock.mode))
        headers.append(("x-amz-object-lock-retain-until-date", iso_date(lock.until)))
    if lock.hold and request.permit.allows(Action.GetObjectLegalHold, request.key):
        headers.append(("x-amz-object-lock-legal-hold", lock.hold))
    return headers
