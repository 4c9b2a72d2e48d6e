"""Which actions a request amounts to. All of them must be allowed before its handler runs."""

from contextlib import suppress
from dataclasses import replace
from ipaddress import IPv6Address, ip_address

from coordinator.catalog.session import Session
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import shown
from coordinator.namespace.settings import settings_of
from coordinator.s3.access.actions import Action
from coordinator.s3.access.conditions import COPY_SOURCE, SOURCE_IP, Facts
from coordinator.s3.access.decision import ANONYMOUS, Caller, Permit, no_credentials
from coordinator.s3.access.rules import Rules
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.headers import CONDITIONS
from coordinator.s3.model.operation import Operation
from coordinator.s3.request import Request, decoded

_IMPLIED = {
    "x-amz-tagging": Action.PutObjectTagging,
    "x-amz-object-lock-mode": Action.PutObjectRetention,
    "x-amz-object-lock-retain-until-date": Action.PutObjectRetention,
    "x-amz-object-lock-legal-hold": Action.PutObjectLegalHold,
}
"""Headers with which a write does what is otherwise an operation of its own."""
_PUBLIC_ACLS = ("public-read", "public-read-write", "authenticated-read")
_HEADER_FACTS = {
    "referer": "aws:referer",
    "user-agent": "aws:useragent",
    "x-amz-acl": "s3:x-amz-acl",
    "x-amz-storage-class": "s3:x-amz-storage-class",
}
_HONOURED_FACTS = ("x-amz-metadata-directive", "if-match", "if-none-match")
_DIRECTIVE = "s3:x-amz-metadata-directive"
_QUERY_FACTS = ("prefix", "delimiter", "max-keys")
_OF_ABSENCE = ("NoSuchKey", "NoSuchVersion")


def turn_away_strangers(request: Request, caller: Caller, rules: Rules) -> None:
    """One for whom nothing could speak is told only that, whatever else is wrong."""
    if caller.rights.allow(request.bucket) or (
        rules.policy and rules.policy.invites(caller.key_id)
    ):
        return
    if caller is ANONYMOUS:
        raise no_credentials()
    if request.bucket:
        raise S3Error(ErrorCode.AccessDenied, f"this key is not for bucket {shown(request.bucket)}")


async def admit(
    backend: Backend, request: Request, operation: Operation, caller: Caller, rules: Rules
) -> None:
    """Give the request its permit, and raise unless that allows all that it asks for."""
    facts = _facts(backend, request, operation) if rules.policy else {}
    request.permit = permit = Permit(caller, request.bucket, rules, facts)
    action = operation.action
    if action is Action.ListAllMyBuckets:
        if caller is ANONYMOUS:  # a key is shown its own
            raise no_credentials()
    elif operation.name == "DeleteObjects":  # its handler asks about each key
        if not (permit.might_allow(action) or permit.might_allow(action.on_version())):
            raise permit.refusal(action)
    else:
        version = _version_named(request, operation)
        permit.require(action, request.key, version)
        if action is Action.GetObjectAttributes:
            permit.require(Action.GetObject, request.key, version)
        if COPY_SOURCE in facts:  # a `+` in it may stand for a space
            spaced = _source_named(request.headers["x-amz-copy-source"].replace("+", " "))
            replace(permit, facts={**facts, COPY_SOURCE: spaced}).require(action, request.key)
    if operation.writes:
        _admit_headers(request, operation)
    if action is Action.DeleteBucket and not caller.rights.allow(request.bucket, "admin"):
        await _require_no_settings(backend, request.bucket)
    if caller is ANONYMOUS:
        _require_plain(request)


async def permit_in(backend: Backend, request: Request, bucket: str) -> Permit:
    """What the request's sender may do in the bucket of a copy's source."""
    rules = await backend.rules.of(bucket)
    facts = _facts_of_sender(backend, request) if rules.policy else {}
    request.source_permit = Permit(request.permit.caller, bucket, rules, facts)
    return request.source_permit


def discreet(request: Request, error: S3Error) -> S3Error:
    """The error as its caller may see it."""
    permit = request.source_permit or request.permit
    key = b"" if request.source_permit else request.key
    if error.code.name in _OF_ABSENCE and not permit.allows_listing(key):
        return permit.refusal(Action.ListBucket)
    if error.code is ErrorCode.ServiceUnavailable and not request.has_credentials:
        return S3Error(error.code, "the store cannot serve this now")  # the cause names nodes
    return error


def _version_named(request: Request, operation: Operation) -> str | None:
    return request.version if "versionId" in operation.query else None


def _admit_headers(request: Request, operation: Operation) -> None:
    permit, headers, key, action = request.permit, request.headers, request.key, operation.action
    if action is Action.PutObject:
        for header, implied in _IMPLIED.items():
            if header in headers:
                permit.require(implied, key)
    locking = headers.get("x-amz-bucket-object-lock-enabled", "false").lower() != "false"
    if action is Action.CreateBucket and locking:
        permit.require(Action.PutBucketObjectLockConfiguration)
    # A condition's outcome tells of the object that is there.
    probing = permit.caller is ANONYMOUS and not headers.keys().isdisjoint(CONDITIONS)
    if key and ("if-match" in headers or (probing and not permit.allows_listing(key))):
        permit.require(Action.GetObject, key, _version_named(request, operation))
    if permit.rules.block.block_public_acls and headers.get("x-amz-acl") in _PUBLIC_ACLS:
        raise S3Error(ErrorCode.AccessDenied, "the bucket blocks public ACLs")


async def _require_no_settings(backend: Backend, bucket: str) -> None:
    """Or a key could be rid of them by deleting the bucket and making it anew."""

    def has_settings(session: Session) -> bool:
        row = find_bucket(session, bucket)
        return bool(row.versioning or row.quota_bytes or settings_of(session, bucket))

    if await backend.catalog.lookup(has_settings):
        cause = f"bucket {bucket} has settings, so deleting it takes admin access"
        raise S3Error(ErrorCode.AccessDenied, cause)


def _require_plain(request: Request) -> None:
    """The public may neither choose how an object is served, nor ask about racks and nodes."""
    for name in request.query:
        if name.startswith("response-"):
            cause = f"the parameter {shown(name)} needs a signed request"
            raise S3Error(ErrorCode.InvalidRequest, cause)
    if any(name.startswith("x-rackstore-") for name in request.headers):
        raise no_credentials()


def _facts(backend: Backend, request: Request, operation: Operation) -> Facts:
    """What an operation would pass over is no fact, so it cannot be added to meet a condition."""
    facts, headers = _facts_of_sender(backend, request), request.headers
    for name in _QUERY_FACTS:
        if name in request.query and name in operation.query:
            facts[f"s3:{name}"] = request.query[name]
    for name in _HONOURED_FACTS:
        if name in headers and name in operation.headers:
            facts[f"s3:{name}"] = headers[name]
    if "x-amz-copy-source" in operation.headers:
        facts[COPY_SOURCE] = _source_named(headers["x-amz-copy-source"])
    if _DIRECTIVE in facts:
        facts[_DIRECTIVE] = facts[_DIRECTIVE].upper()  # as a copy reads it
    return facts


def _source_named(header: str) -> str:
    """BUCKET/KEY. A query could otherwise be added to meet a condition, or to miss one."""
    return decoded(header.partition("?")[0]).removeprefix("/")


def _facts_of_sender(backend: Backend, request: Request) -> dict[str, str]:
    """The address and the scheme are the connection's own, or what a trusted proxy has said."""
    now, headers = str(int(backend.clock.time())), request.headers
    facts = {fact: headers[name] for name, fact in _HEADER_FACTS.items() if name in headers}
    facts["aws:currenttime"] = facts["aws:epochtime"] = now
    facts["aws:securetransport"] = "true" if request.scheme == "https" else "false"
    with suppress(ValueError):
        address = ip_address(request.client)
        mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
        facts[SOURCE_IP] = str(mapped or address)
    return facts
