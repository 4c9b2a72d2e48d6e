"""A bucket's versioning and its object lock."""

from xml.etree.ElementTree import Element

from coordinator.catalog.rows import ENABLED, SUSPENDED
from coordinator.namespace.attributes import COMPLIANCE, GOVERNANCE
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.versions.configuration import enable_object_lock, set_versioning
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, leaf, malformed
from coordinator.s3.errors import ErrorCode, S3Error, unsupported
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.operations.versions.values import choice, integer
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request

MAX_DAYS, MAX_YEARS = 36_500, 100


async def get_versioning(backend: Backend, request: Request) -> Reply:
    row = await backend.catalog.lookup(lambda session: find_bucket(session, request.bucket))
    return xml_reply("VersioningConfiguration", leaf("Status", row.versioning or None))


async def put_versioning(backend: Backend, request: Request) -> Reply:
    root = await Payload(request).document()
    for name in ("MfaDelete", "MFADelete"):
        if root.findtext(name) and choice(root, name, ENABLED, "Disabled") == ENABLED:
            raise unsupported("MFA delete")
    status = choice(root, "Status", ENABLED, SUSPENDED)
    await backend.catalog.write(lambda tx: set_versioning(tx, request.bucket, status))
    return Reply(200)


async def get_object_lock(backend: Backend, request: Request) -> Reply:
    row = await backend.catalog.lookup(lambda session: find_bucket(session, request.bucket))
    if not row.object_lock:
        cause = f"bucket {row.name} does not have object lock enabled"
        raise S3Error(ErrorCode.ObjectLockConfigurationNotFoundError, cause)
    retention = branch(
        "DefaultRetention",
        leaf("Mode", row.retention_mode),
        leaf("Days", row.retention_days or None),
        leaf("Years", row.retention_years or None),
    )
    return xml_reply(
        "ObjectLockConfiguration",
        leaf("ObjectLockEnabled", ENABLED),
        branch("Rule", retention) if row.retention_mode else "",
    )


async def put_object_lock(backend: Backend, request: Request) -> Reply:
    root = await Payload(request).document()
    choice(root, "ObjectLockEnabled", ENABLED)
    rule = root.find("Rule")
    mode, days, years = ("", 0, 0) if rule is None else _default_retention(rule)
    await backend.catalog.write(
        lambda tx: enable_object_lock(tx, request.bucket, mode, days, years)
    )
    return Reply(200)


def _default_retention(rule: Element) -> tuple[str, int, int]:
    if (retention := rule.find("DefaultRetention")) is None:
        raise malformed("a Rule element has no DefaultRetention")
    mode = choice(retention, "Mode", GOVERNANCE, COMPLIANCE)
    days, years = integer(retention, "Days"), integer(retention, "Years")
    if (days is None) == (years is None):
        raise malformed("a DefaultRetention has either Days or Years")
    if not (0 < (days or 0) <= MAX_DAYS or 0 < (years or 0) <= MAX_YEARS):
        cause = f"a default retention lasts 1 to {MAX_DAYS} days, or 1 to {MAX_YEARS} years"
        raise S3Error(ErrorCode.InvalidRetentionPeriod, cause)
    return mode, days or 0, years or 0
