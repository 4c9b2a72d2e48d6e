"""Which operation a request is, and whether its sender may ask for it."""

from collections.abc import Awaitable, Callable

from coordinator.namespace.errors import shown
from coordinator.namespace.objects import require_key_length
from coordinator.s3.auth import V2_PARAMETERS
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply
from coordinator.s3.operations import (
    attributes,
    buckets,
    copies,
    listing,
    multipart,
    reads,
    tagging,
    writes,
)
from coordinator.s3.request import Request, require_only_version

Operation = Callable[[Backend, Request], Awaitable[Reply | None]]
"""It returns None if it has sent its answer itself."""

# By method and sub-resource.
_ON_STORE: dict[tuple[str, str], Operation] = {("GET", ""): buckets.list_buckets}
_ON_BUCKET: dict[tuple[str, str], Operation] = {
    ("PUT", ""): buckets.create_bucket,
    ("HEAD", ""): buckets.head_bucket,
    ("DELETE", ""): buckets.delete_bucket,
    ("GET", "location"): buckets.get_location,
    ("GET", "versioning"): buckets.get_versioning,
    ("GET", ""): listing.list_objects,
    ("GET", "versions"): listing.list_versions,
    ("GET", "uploads"): listing.list_uploads,
    ("GET", "tagging"): tagging.get_bucket_tags,
    ("PUT", "tagging"): tagging.put_bucket_tags,
    ("DELETE", "tagging"): tagging.delete_bucket_tags,
    ("POST", "delete"): writes.delete_objects,
}
_ON_OBJECT: dict[tuple[str, str], Operation] = {
    ("GET", ""): reads.get_object,
    ("HEAD", ""): reads.head_object,
    ("PUT", ""): writes.put_object,
    ("DELETE", ""): writes.delete_object,
    ("GET", "tagging"): tagging.get_object_tags,
    ("PUT", "tagging"): tagging.put_object_tags,
    ("DELETE", "tagging"): tagging.delete_object_tags,
    ("GET", "attributes"): attributes.get_attributes,
    ("POST", "uploads"): multipart.create_upload,
    ("PUT", "uploadId"): multipart.upload_part,
    ("GET", "uploadId"): multipart.list_parts,
    ("POST", "uploadId"): multipart.complete,
    ("DELETE", "uploadId"): multipart.abort,
}
_WITH_COPY_SOURCE: dict[tuple[str, str], Operation] = {
    ("PUT", ""): copies.copy_object,
    ("PUT", "uploadId"): copies.copy_part,
}

_SUB_RESOURCES = frozenset(
    """abac accelerate acl analytics attributes cors delete encryption intelligent-tiering inventory
    legal-hold lifecycle location logging metadataConfiguration metadataTable metrics notification
    object-lock ownershipControls policy policyStatus publicAccessBlock renameObject replication
    requestPayment restore retention select session tagging torrent uploadId uploads versioning
    versions website""".split()  # noqa: SIM905
)
_PARAMETERS_OF_WRITES = {"versionId", "x-id", "content-type", "content-md5", *V2_PARAMETERS}
_UNSUPPORTED_HEADERS = (
    "x-amz-server-side-encryption",
    "x-amz-copy-source-server-side-encryption",
    "x-amz-object-lock-",
    "x-amz-if-match-",
    "x-amz-write-offset-bytes",
)


def route(request: Request) -> Operation:
    writing = request.method not in ("GET", "HEAD")
    if request.bucket and not request.rights.allow(request.bucket, writing):
        verb = "write to" if writing else "read"
        raise S3Error(
            ErrorCode.AccessDenied, f"this key may not {verb} bucket {shown(request.bucket)}"
        )
    table = _ON_OBJECT if request.key else _ON_BUCKET if request.bucket else _ON_STORE
    sub_resource = "&".join(sorted(_SUB_RESOURCES.intersection(request.query)))
    if request.key and request.method == "PUT" and "x-amz-copy-source" in request.headers:
        table = _WITH_COPY_SOURCE
    operation = table.get((request.method, sub_resource))
    if operation is None:
        if sub_resource:
            raise _unsupported(f"{request.method} ?{sub_resource}")
        if request.method == "POST" and table is _ON_BUCKET:
            raise _unsupported("uploading by a form")
        raise S3Error(ErrorCode.MethodNotAllowed, f"{request.method} is not allowed on this path")
    if writing:
        _require_understood(request, sub_resource)
    require_key_length(request.key)
    require_only_version(request.query.get("versionId"))
    return operation


def _require_understood(request: Request, sub_resource: str) -> None:
    """A write that asks for more than is offered must not be taken for a plain one."""
    for name in request.query.keys() - _PARAMETERS_OF_WRITES - {sub_resource}:
        is_part = (name, sub_resource) == ("partNumber", "uploadId")
        if not (is_part or name.lower().startswith("x-amz-")):
            raise _unsupported(f"the parameter {shown(name)} of a {request.method}")
    for name in request.headers:
        if name.startswith(_UNSUPPORTED_HEADERS):
            raise _unsupported(f"the header {name}")
    if request.headers.get("x-amz-bucket-object-lock-enabled", "").lower() == "true":
        raise _unsupported("object lock")


def _unsupported(what: str) -> S3Error:
    return S3Error(ErrorCode.NotImplemented, f"{what} is not supported")
