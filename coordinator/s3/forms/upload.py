"""PostObject. A form becomes the PUT that it stands for, and is then served as one."""

import asyncio
import re
from collections.abc import AsyncIterator, Mapping
from urllib.parse import quote, urlencode

from coordinator.namespace.errors import shown
from coordinator.s3.access.decision import ANONYMOUS, Caller
from coordinator.s3.auth import FORM_SIGNATURE_FIELDS, authenticate_form
from coordinator.s3.backend import Backend
from coordinator.s3.documents import leaf, parse
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.forms.policy import check_policy
from coordinator.s3.forms.reading import Form
from coordinator.s3.headers import CONDITIONS, CONTENT_HEADERS, header_value
from coordinator.s3.operations.tagging import MAX_OBJECT_TAGS, TAGGING, tags_in
from coordinator.s3.operations.writes import put_object
from coordinator.s3.request import MAX_HEADER_BYTES, Request
from coordinator.s3.signatures.query import HEADER_NAME
from services.config.settings import SMALL_OBJECT_BYTES

_OF_THE_BROWSER = ("host", "referer", "user-agent", "content-length", *CONDITIONS)
"""The headers that are kept. No signature covers any, so none may describe the object."""
_WEB_ADDRESS = re.compile(r"https?://[^\x00-\x1f\x7f]+", re.IGNORECASE)


def is_form(request: Request) -> bool:
    if request.method != "POST" or request.key or not request.bucket or "delete" in request.query:
        return False
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def open_form(backend: Backend, request: Request) -> Caller:
    """Read the fields, and give the request its key and headers. Returns who signed them."""
    if request.has_credentials:
        cause = "a form has its credentials in its fields, not in a header or the query"
        raise S3Error(ErrorCode.InvalidRequest, cause)
    form = Form(request.headers["content-type"], request.exchange.body())
    try:  # nobody is known yet, and a stranger may not hold the connection by trickling
        async with asyncio.timeout(seconds := backend.settings.tuning.stall_seconds):
            await form.read_fields()
    except TimeoutError:
        cause = f"the form's fields took more than {seconds:g} seconds to arrive"
        raise S3Error(ErrorCode.RequestTimeout, cause, [("connection", "close")]) from None
    fields = form.fields
    if not (key := fields.get("key")):
        raise S3Error(ErrorCode.InvalidArgument, "the form needs a key, before its file")
    caller = await authenticate_form(backend, fields)
    if fields.get("bucket", request.bucket) != request.bucket:
        raise S3Error(ErrorCode.AccessDenied, "the form is for another bucket")
    if caller is not ANONYMOUS:
        meant = {**fields, "bucket": request.bucket}
        form.sizes = check_policy(fields["policy"], meant, backend.clock.time())
    kept = {name: request.headers[name] for name in _OF_THE_BROWSER if name in request.headers}
    request.key, request.headers, request.form = key.encode(), kept | _headers(fields), form
    return caller


async def post_object(backend: Backend, request: Request) -> Reply:
    form = request.form
    assert form, "`open_form` has not read it"
    length = request.headers.pop("content-length", None)
    if length is not None and int(length) <= SMALL_OBJECT_BYTES:
        # Only an object whose size is known is packed with other small ones.
        data = b"".join([piece async for piece in form.file()])
        request.headers["content-length"], request.body = str(len(data)), lambda: _once(data)
    else:
        request.headers["transfer-encoding"], request.body = "chunked", form.file
    return _answer(request, form.fields, dict((await put_object(backend, request)).headers))


def _headers(fields: Mapping[str, str]) -> dict[str, str]:
    headers = {}
    for name, value in fields.items():
        describes = name in (*CONTENT_HEADERS, "content-md5") or name.startswith("x-amz-")
        if describes and name not in FORM_SIGNATURE_FIELDS:
            if not HEADER_NAME.fullmatch(name):
                raise S3Error(ErrorCode.InvalidArgument, f"{shown(name)} cannot name a header")
            headers[name] = header_value(value, name)
    if "acl" in fields:
        headers["x-amz-acl"] = header_value(fields["acl"], "acl")
    if fields.get("tagging"):
        TAGGING.require(root := parse(fields["tagging"].encode(), TAGGING.tag))
        headers["x-amz-tagging"] = urlencode(tags_in(root.iterfind("TagSet/Tag"), MAX_OBJECT_TAGS))
    if sum(len(name) + len(value) for name, value in headers.items()) > MAX_HEADER_BYTES:
        cause = f"the fields that stand for headers may have {MAX_HEADER_BYTES} bytes in all"
        raise S3Error(ErrorCode.RequestHeaderSectionTooLarge, cause)
    return headers


async def _once(data: bytes) -> AsyncIterator[bytes]:
    yield data


def _answer(request: Request, fields: Mapping[str, str], headers: dict[str, str]) -> Reply:
    """As in S3, a redirect or a status that cannot be used counts as none."""
    bucket, key, etag = request.bucket, request.key.decode(), headers["etag"]
    redirect = fields.get("success_action_redirect") or fields.get("redirect", "")
    if _WEB_ADDRESS.fullmatch(redirect):
        address, mark, fragment = quote(redirect, safe="%/:?#[]@!$&'()*+,;=").partition("#")
        query = urlencode({"bucket": bucket, "key": key, "etag": etag}, quote_via=quote)
        headers["location"] = f"{address}{'&' if '?' in address else '?'}{query}{mark}{fragment}"
        return Reply(303, list(headers.items()))
    path = quote(key, safe="") if request.hosted else f"{bucket}/{quote(key, safe='')}"
    headers["location"] = location = f"{request.base_url}/{path}"
    status = fields.get("success_action_status")
    if status != "201":
        return Reply(200 if status == "200" else 204, list(headers.items()))
    parts = leaf("Location", location), leaf("Bucket", bucket), leaf("Key", key), leaf("ETag", etag)
    return xml_reply("PostResponse", *parts, headers=headers.items())._replace(status=201)
