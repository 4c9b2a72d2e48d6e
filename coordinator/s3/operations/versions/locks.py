"""A version's retention and legal hold."""

from collections.abc import Mapping

from coordinator.catalog.session import Session
from coordinator.namespace.attributes import COMPLIANCE, GOVERNANCE, NO_LOCK, OFF, ON, Lock, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import shown
from coordinator.namespace.objects import Found, find_object, set_legal_hold, set_retention
from coordinator.namespace.versions.locks import require_object_lock
from coordinator.s3.access.actions import Action
from coordinator.s3.backend import Backend
from coordinator.s3.documents import leaf, malformed
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.operations.versions.values import choice, date, iso_date, parse_iso_date
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request

LOCK_HEADERS = _MODE, _UNTIL, _HOLD = (
    "x-amz-object-lock-mode",
    "x-amz-object-lock-retain-until-date",
    "x-amz-object-lock-legal-hold",
)
BYPASS = "x-amz-bypass-governance-retention"


async def get_retention(backend: Backend, request: Request) -> Reply:
    lock = await _lock_of(backend, request)
    if not lock.mode:
        raise S3Error(ErrorCode.NoSuchObjectLockConfiguration, "this version has no retention")
    until = leaf("RetainUntilDate", iso_date(lock.until))
    return xml_reply("Retention", leaf("Mode", lock.mode), until)


async def put_retention(backend: Backend, request: Request) -> Reply:
    """A `Retention` with nothing in it lifts the version's."""
    payload, wanted = Payload(request), NO_LOCK
    root = await payload.document()
    if not payload.received:
        raise malformed("the body is not the XML document Retention")
    if root.findtext("Mode") or root.findtext("RetainUntilDate"):
        mode = choice(root, "Mode", GOVERNANCE, COMPLIANCE)
        if (until := date(root, "RetainUntilDate")) is None:
            raise malformed("a Retention element has no RetainUntilDate")
        wanted = Lock(mode, until)
    bypass = bypasses(request, request.key)
    await backend.catalog.write(lambda tx: set_retention(tx, _find(tx, request), wanted, bypass))
    return Reply(200)


async def get_legal_hold(backend: Backend, request: Request) -> Reply:
    lock = await _lock_of(backend, request)
    if not lock.hold:
        cause = "this version has never had a legal hold"
        raise S3Error(ErrorCode.NoSuchObjectLockConfiguration, cause)
    return xml_reply("LegalHold", leaf("Status", lock.hold))


async def put_legal_hold(backend: Backend, request: Request) -> Reply:
    hold = choice(await Payload(request).document(), "Status", ON, OFF)
    await backend.catalog.write(lambda tx: set_legal_hold(tx, _find(tx, request), hold))
    return Reply(200)


def lock_in(headers: Mapping[str, str]) -> Lock:
    """What a write asks for its new version."""
    mode, until, hold = map(headers.get, LOCK_HEADERS)
    if mode is until is hold is None:
        return NO_LOCK
    if (mode is None) != (until is None):
        raise S3Error(ErrorCode.InvalidArgument, f"{_MODE} and {_UNTIL} go together")
    if mode not in (None, GOVERNANCE, COMPLIANCE):
        raise S3Error(ErrorCode.InvalidArgument, f"{_MODE} is {GOVERNANCE} or {COMPLIANCE}")
    if hold not in (None, ON, OFF):
        raise S3Error(ErrorCode.InvalidArgument, f"{_HOLD} is {ON} or {OFF}")
    if (seconds := 0.0 if until is None else parse_iso_date(until)) is None:
        cause = f"{_UNTIL} must be a date such as 2030-01-31T00:00:00Z, not {shown(until or '')}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    return Lock(mode or "", seconds, hold or "")


def bypasses(request: Request, key: bytes) -> bool:
    """Whether the request asks to override a governance retention, and may.

    Clients ask whether they need to or not, so asking without the right is no error.
    """
    asks = request.headers.get(BYPASS, "").lower() == "true"
    return asks and request.permit.allows(Action.BypassGovernanceRetention, key)


def _find(session: Session, request: Request) -> Found:
    require_object_lock(find_bucket(session, request.bucket))
    return find_object(session, request.bucket, request.key, request.version)


async def _lock_of(backend: Backend, request: Request) -> Lock:
    found = await backend.catalog.lookup(lambda session: _find(session, request))
    return unpack(found.row.attributes).lock
