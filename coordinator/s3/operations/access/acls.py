"""ACLs, as on a bucket where Amazon has them disabled: the owner has everything, and keeps it."""

from coordinator.catalog.session import Session
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.objects import find_object
from coordinator.s3.backend import Backend
from coordinator.s3.documents import OWNER, branch, leaf, owner
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request

_PRIVATE = ("private", "bucket-owner-full-control")
_A_USER = '<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser">'


async def get_acl(backend: Backend, request: Request) -> Reply:
    await _require_target(backend, request)
    grantee = owner("Grantee").replace("<Grantee>", _A_USER)
    grant = branch("Grant", grantee, leaf("Permission", "FULL_CONTROL"))
    return xml_reply("AccessControlPolicy", owner(), branch("AccessControlList", grant))


async def put_acl(backend: Backend, request: Request) -> Reply:
    """It succeeds if it asks for what there is already."""
    root, canned = await Payload(request).document(), request.headers.get("x-amz-acl")
    await _require_target(backend, request)
    granting = any(name.startswith("x-amz-grant-") for name in request.headers)
    if not (granting or canned or len(root)):
        raise S3Error(ErrorCode.MissingSecurityHeader, "the request has no ACL, and no x-amz-acl")
    grants = {
        (grant.findtext("Grantee/ID"), grant.findtext("Permission"))
        for grant in root.iterfind("AccessControlList/Grant")
    }
    as_it_is = grants == {(OWNER, "FULL_CONTROL")} and root.findtext("Owner/ID", OWNER) == OWNER
    if granting or canned not in (None, *_PRIVATE) or (len(root) and not as_it_is):
        cause = "ACLs are disabled, so the only one is private; a bucket policy grants access"
        raise S3Error(ErrorCode.AccessControlListNotSupported, cause)
    return Reply(200)


async def get_ownership(backend: Backend, request: Request) -> Reply:
    await _require_target(backend, request)
    rule = branch("Rule", leaf("ObjectOwnership", "BucketOwnerEnforced"))
    return xml_reply("OwnershipControls", rule)


async def _require_target(backend: Backend, request: Request) -> None:
    def look(session: Session) -> None:
        if request.key:
            find_object(session, request.bucket, request.key, request.version)
        else:
            find_bucket(session, request.bucket)

    await backend.catalog.lookup(look)
