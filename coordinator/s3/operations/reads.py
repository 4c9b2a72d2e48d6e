"""GetObject and HeadObject."""

from contextlib import aclosing
from functools import partial
from typing import NamedTuple

from coordinator.catalog.rows import ExtentRow, VersionRow
from coordinator.catalog.session import Session
from coordinator.cluster.sourcing import Sourcing
from coordinator.data.read_log import Read
from coordinator.namespace.attributes import Attributes, Checksum, unpack
from coordinator.namespace.errors import InvalidPart, shown
from coordinator.namespace.objects import Found, find_object
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import SLICE_BYTES, Headers
from coordinator.s3.headers import (
    CONTENT_HEADERS,
    conditions_of,
    header_value,
    http_date,
    quoted,
)
from coordinator.s3.integrity import checksum_header, checksum_type
from coordinator.s3.operations.buckets import code_header
from coordinator.s3.operations.versions.answers import (
    expiration_header,
    lock_headers,
    version_header,
)
from coordinator.s3.ranges import requested_range
from coordinator.s3.request import Request
from coordinator.segments.extents import extents_of, locate

_DEFAULTS = {
    "content-type": "binary/octet-stream",
    "accept-ranges": "bytes",
    # A stored page is on the dashboard's origin. These give it one of its own, and no scripts.
    "content-security-policy": "sandbox",
    "x-content-type-options": "nosniff",
}
_OVERRIDES = {f"response-{name}": name for name in CONTENT_HEADERS}


class _Answer(NamedTuple):
    status: int
    headers: Headers
    content: int = 0
    span: range = range(0)


async def head_object(backend: Backend, request: Request) -> None:
    def look(session: Session) -> _Answer:
        found = find_object(session, request.bucket, request.key, request.version)
        answer = _answer(session, request, found)
        answer.headers.append(code_header(backend.codes.load(session, found.bucket.code)))
        return answer

    answer = await backend.catalog.lookup(look)
    await request.exchange.answer(answer.status, answer.headers, b"")


async def get_object(backend: Backend, request: Request) -> None:
    """The first bytes are fetched before the status is sent, so most failures are a clean 503."""
    sourcing = Sourcing(
        _near(backend, request), _read_from(backend, request), backend.settings.rack
    )
    exchange, started, key = request.exchange, backend.clock.time(), request.key.decode()

    find = extents_of if sourcing.is_collection else locate

    def look(session: Session) -> tuple[_Answer, list[ExtentRow] | bytes]:
        found = find_object(session, request.bucket, request.key, request.version)
        answer = _answer(session, request, found)
        return answer, find(session, answer.content, answer.span.start, answer.span.stop)

    with backend.lease.hold() as hold:
        (status, headers, _, span), extents = await backend.inline.once_packed(
            partial(backend.catalog.lookup, look)
        )
        if isinstance(extents, bytes):
            hold.keep(())
            await exchange.answer(status, headers, extents)
            return
        hold.keep(extent.segment for extent in extents)
        read = Read(exchange.id, started, request.bucket, key, len(span), sourcing.served)
        backend.reader.log.add(read, sourcing.is_collection)
        if len(span) > SLICE_BYTES:
            async with aclosing(backend.reader.stream(extents, sourcing)) as windows:
                await exchange.stream(status, headers, windows)
            return
        body = await backend.reader.read_small(extents, sourcing)
    await exchange.answer(status, headers, body)


def _near(backend: Backend, request: Request) -> str:
    near = request.headers.get("x-rackstore-near", "")
    members = backend.membership.members.values()
    if near and not any(near in (member.row.rack, member.row.cluster) for member in members):
        cause = f"x-rackstore-near: there is no rack or cluster {shown(near)}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    return near


def _read_from(backend: Backend, request: Request) -> frozenset[str] | None:
    """The nodes of all the targets, if the request names any."""
    if (header := request.headers.get("x-rackstore-read-from")) is None:
        return None
    targets = {target.strip().lower() for target in header.split(",")} - {""}
    places = {p.id: {p.id, p.rack, p.cluster} for p in backend.membership.peers.values()}
    if not targets:
        raise S3Error(ErrorCode.InvalidArgument, "x-rackstore-read-from names no target")
    if unknown := targets.difference(*places.values()):
        cause = f"x-rackstore-read-from: there is no node, rack or cluster {shown(min(unknown))}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    return frozenset(node for node, names in places.items() if names & targets)


def _answer(session: Session, request: Request, found: Found) -> _Answer:
    row = found.row
    attributes, conditions = unpack(row.attributes), conditions_of(request.headers)
    headers = {"etag": quoted(row.etag), "last-modified": http_date(int(row.modified))}
    headers.update(version_header(found))
    conditions.require_expected(row)
    if conditions.already_seen(row):
        caching = [pair for pair in attributes.headers if pair[0] in ("cache-control", "expires")]
        return _Answer(304, [*headers.items(), *caching])

    span, checksum = _selected(request, row, attributes, headers)
    if span:
        headers["content-range"] = f"bytes {span.start}-{span.stop - 1}/{row.size}"
    status, span = 206 if span else 200, range(row.size) if span is None else span
    headers["content-length"] = str(len(span))
    headers.update(_DEFAULTS)
    headers.update(attributes.headers)
    for parameter in _OVERRIDES.keys() & request.query.keys():
        headers[_OVERRIDES[parameter]] = header_value(request.query[parameter], parameter)
    headers.update(lock_headers(request, attributes.lock) + expiration_header(session, found))
    if row.storage_class:
        headers["x-amz-storage-class"] = row.storage_class
    if attributes.tags:
        headers["x-amz-tagging-count"] = str(len(attributes.tags))
    wanted = request.headers.get("x-amz-checksum-mode", "").upper() == "ENABLED"
    if attributes.checksum and checksum and (wanted or "partNumber" in request.query):
        headers.update(checksum_header(checksum))
        headers["x-amz-checksum-type"] = checksum_type(attributes.checksum.parts > 0)
    return _Answer(status, list(headers.items()), row.content, span)


def _selected(
    request: Request, row: VersionRow, attributes: Attributes, headers: dict[str, str]
) -> tuple[range | None, Checksum | None]:
    """The bytes asked for, unless that is simply the object, and their checksum if it is known."""
    wanted = request.headers.get("range")
    if "partNumber" in request.query:
        if wanted:
            raise S3Error(
                ErrorCode.InvalidRequest, "a request may have Range or partNumber, not both"
            )
        return _part(request.number("partNumber", 0), row, attributes, headers)
    unchanged = request.headers.get("if-range") in (None, headers["etag"], headers["last-modified"])
    span = requested_range(wanted, row.size) if wanted and unchanged else None
    return span, attributes.checksum if span is None else None


def _part(
    number: int, row: VersionRow, attributes: Attributes, headers: dict[str, str]
) -> tuple[range, Checksum | None]:
    """Parts count from 1 without gaps. An object that was put whole is its own only part."""
    parts = attributes.parts
    if not 1 <= number <= max(1, len(parts)):
        raise InvalidPart(f"the object has parts 1 to {max(1, len(parts))}, and no part {number}")
    if not parts:
        return range(row.size), attributes.checksum
    headers["x-amz-mp-parts-count"] = str(len(parts))
    start, part = sum(part.size for part in parts[: number - 1]), parts[number - 1]
    return range(start, start + part.size), attributes.checksum_of(part)
