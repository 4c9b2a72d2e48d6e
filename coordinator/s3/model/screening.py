"""Refusing a request that asks for more than its operation honours.

A write that asks for something unknown must not be taken for a plain one. A read changes nothing,
and caches and proxies add to it, so it is refused only where its answer would be mistaken.
"""

from coordinator.namespace.errors import shown
from coordinator.namespace.versions.lookup import NULL
from coordinator.s3.errors import ErrorCode, S3Error, unsupported
from coordinator.s3.model.operation import Names, Operation
from coordinator.s3.model.supported import OPERATIONS
from coordinator.s3.model.unsupported import DEFAULT_VALUES, NO_EFFECT_HEADERS, REFUSED_HEADERS
from coordinator.s3.request import Request
from coordinator.s3.signatures.query import V2_PARAMETERS, names_a_header

_OURS = ("x-amz-", "x-rackstore-")
_OF_SIGNATURES = ("x-amz-date", "x-amz-content-sha256")
_CONDITIONS = ("if-match", "if-none-match", "if-unmodified-since")

# Clients repeat one set of headers on every request of an upload. As in S3, each counts only on
# the operations that take it.
_TAKEN_ELSEWHERE = Names(*(word for each in OPERATIONS for word in each.headers.words))
_KNOWN_PARAMETERS = Names(*(word for each in OPERATIONS for word in each.query.words))


def screen(request: Request, operation: Operation) -> None:
    for name, value in request.query.items():
        if name in operation.query:
            _require_one_value(request, name)
        elif name == "versionId" and value not in ("", NULL):
            raise S3Error(ErrorCode.InvalidArgument, f"{operation.name} takes no version id")
        elif not _is_harmless(name, value, operation):
            raise unsupported(f"the parameter {shown(name)} of {operation.name}")
    for name, value in request.headers.items():
        if name.startswith(_OURS) and name not in _OF_SIGNATURES and name not in operation.headers:
            _screen_header(name, value, operation)
    if operation.writes:
        _screen_http_headers(request, operation)
    if operation.name == "CreateBucket" and "x-amz-copy-source" in request.headers:
        raise S3Error(ErrorCode.InvalidRequest, "a copy needs a key to copy to, after the bucket")


def _require_one_value(request: Request, name: str) -> None:
    """A signature does not cover the order of parameters, so order must not choose among them."""
    if len(request.pairs) > len(request.query):
        values = {value for other, value in request.pairs if other == name}
        if len(values) > 1:
            raise S3Error(ErrorCode.InvalidArgument, f"the parameter {name} has several values")


def _is_harmless(name: str, value: str, operation: Operation) -> bool:
    # S3 leaves names that begin with x- to the client, for its logs.
    for_logs = name.lower().startswith("x-") and not name.lower().startswith("x-rackstore-")
    if for_logs or name in (*V2_PARAMETERS, "versionId"):
        return True
    if names_a_header(name):
        return True
    if operation.writes:
        return False
    like_a_sub_resource = name[:1].isalpha() and not value
    return name in _KNOWN_PARAMETERS or not like_a_sub_resource


def _screen_header(name: str, value: str, operation: Operation) -> None:
    if DEFAULT_VALUES.get(name) == value.lower():
        return
    for feature, names in REFUSED_HEADERS.items():
        if name in names:
            raise unsupported(f"{feature}, which the header {name} asks for,")
    if name.startswith("x-amz-checksum-") and "x-amz-checksum-crc32" in operation.headers:
        return  # the handler refuses it, and names the algorithms that there are
    if operation.writes and name not in NO_EFFECT_HEADERS and name not in _TAKEN_ELSEWHERE:
        raise unsupported(f"the header {shown(name)} of {operation.name}")


def _screen_http_headers(request: Request, operation: Operation) -> None:
    """Those that HTTP forbids a write to pass over (RFC 9110, sections 13.1 and 14.5)."""
    if "content-range" in request.headers:
        cause = "a write cannot have a Content-Range: send the whole object, or upload it in parts"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    # An upload's conditions are about its object, and are checked as that is made.
    if operation.sub_resource != "uploadId":
        for name in _CONDITIONS:
            if name in request.headers and name not in operation.headers:
                raise unsupported(f"the header {name} of {operation.name}")
