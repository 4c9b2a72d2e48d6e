"""CopyObject and UploadPartCopy. A copy shares its source's extents, so no data is written.

The source is read only if the copy is to have a checksum that the catalog does not know.
"""

import asyncio
import hashlib
from contextlib import aclosing
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.catalog.rows import ExtentRow, ObjectRow, PartRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Unavailable
from coordinator.namespace.attributes import Attributes, Checksum, pack_parts, unpack
from coordinator.namespace.checksums import new_hasher
from coordinator.namespace.conditions import Conditions
from coordinator.namespace.errors import NoSuchKey
from coordinator.namespace.objects import find_object, put_object
from coordinator.namespace.uploads import put_part
from coordinator.s3.access.actions import Action
from coordinator.s3.access.gate import permit_in
from coordinator.s3.backend import Backend
from coordinator.s3.documents import leaf, timestamp
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import conditions_of, quoted, stored_headers
from coordinator.s3.integrity import checksum_element, checksum_elements, wanted_algorithm
from coordinator.s3.operations.multipart import part_number, upload_of
from coordinator.s3.operations.tagging import tags_in_header
from coordinator.s3.payload import stated_size
from coordinator.s3.ranges import copied_range
from coordinator.s3.request import Request, decoded, query_pairs, require_only_version
from coordinator.segments.extents import extents_of, share
from services.faults.crash import crash_point


class _Source(NamedTuple):
    bucket: str
    key: bytes
    literal_key: bytes
    """With each `+` left as it is, for clients that do not encode it. Used if `key` is absent."""
    conditions: Conditions
    range_header: str | None

    def find(self, session: Session) -> tuple[ObjectRow, range]:
        try:
            row = find_object(session, self.bucket, self.key)
        except NoSuchKey:
            row = find_object(session, self.bucket, self.literal_key)
        self.conditions.require_all(row)
        return row, copied_range(self.range_header, row.size)


class _Summed(NamedTuple):
    """A checksum, and the content that it is of."""

    checksum: Checksum
    content: int

    def of(self, row: ObjectRow) -> Checksum:
        if row.content != self.content:
            raise Unavailable("the source was replaced while it was being copied; try again")
        return self.checksum


async def copy_object(backend: Backend, request: Request) -> Reply:
    bucket, key, source = request.bucket, request.key, await _source(backend, request)
    if source.range_header is not None:
        raise S3Error(ErrorCode.InvalidArgument, "only a part can be copied from a range")
    headers = stored_headers(request.headers) if _replaces(request, "metadata") else None
    tags = tags_in_header(request) if _replaces(request, "tagging") else None
    algorithm, conditions = wanted_algorithm(request.headers), conditions_of(request.headers)
    unchanged = headers is None and tags is None and not algorithm
    pointless = unchanged and "x-amz-storage-class" not in request.headers
    summed = await _sum(backend, source, algorithm)

    def commit(tx: Transaction) -> ObjectRow:
        original, span = source.find(tx)
        if pointless and (original.bucket, original.key) == (bucket, key):
            cause = "copying an object onto itself needs x-amz-metadata-directive: REPLACE"
            raise S3Error(ErrorCode.InvalidRequest, cause)
        kept = unpack(original.attributes)
        attributes = replace(
            kept,
            headers=kept.headers if headers is None else headers,
            tags=kept.tags if tags is None else tags,
            upload=b"",
        )
        if summed:
            attributes = _with_checksum(attributes, summed.of(original))
        content = share(tx, bucket, _extents(tx, original, span))
        row = original._replace(
            bucket=bucket,
            key=key,
            content=content,
            modified=tx.now,
            attributes=attributes.pack(),
        )
        put_object(tx, row, conditions)
        return row

    row = await backend.catalog.write(commit)
    crash_point("write-committed")
    checksum = checksum_elements(unpack(row.attributes).checksum)
    return xml_reply("CopyObjectResult", _version(row), checksum)


async def copy_part(backend: Backend, request: Request) -> Reply:
    number, source = part_number(request), await _source(backend, request)
    upload = await backend.catalog.lookup(lambda session: upload_of(session, request))
    summed = await _sum(backend, source, unpack(upload.attributes).algorithm)

    def commit(tx: Transaction) -> PartRow:
        current, (original, span) = upload_of(tx, request), source.find(tx)
        attributes = Attributes(checksum=summed.of(original) if summed else None).pack()
        content = share(tx, request.bucket, _extents(tx, original, span))
        etag = _part_etag(original, span)
        part = PartRow(current.id, number, content, len(span), etag, tx.now, attributes)
        put_part(tx, current, part)
        return part

    part = await backend.catalog.write(commit)
    checksum = checksum_element(summed.checksum) if summed else ""
    return xml_reply("CopyPartResult", _version(part), checksum)


async def _source(backend: Backend, request: Request) -> _Source:
    path, _, query = request.headers["x-amz-copy-source"].partition("?")
    bucket, _, key = decoded(path).removeprefix("/").partition("/")
    spaced = decoded(path.replace("+", " ")).removeprefix("/").partition("/")[2]
    parameters = dict(query_pairs(query))
    require_only_version(version := parameters.pop("versionId", None))
    if not (bucket and key) or parameters:
        raise S3Error(
            ErrorCode.InvalidArgument, "x-amz-copy-source is not BUCKET/KEY, percent-encoded"
        )
    await _require_no_body(request)
    permit = await permit_in(backend, request, bucket)
    for candidate in (spaced, key):
        permit.require(Action.GetObject, candidate.encode(), version)
    conditions = conditions_of(request.headers, "x-amz-copy-source-")
    range_header = request.headers.get("x-amz-copy-source-range")
    return _Source(bucket, spaced.encode(), key.encode(), conditions, range_header)


async def _require_no_body(request: Request) -> None:
    """One that is stated to be empty may still have its aws-chunked framing."""
    stated = stated_size(request, framed=False)
    if stated or (await request.exchange.skip_body() and stated is None):
        raise S3Error(ErrorCode.InvalidRequest, "a copy has no body, and this one would be lost")


def _replaces(request: Request, what: str) -> bool:
    name = f"x-amz-{what}-directive"
    directive = request.headers.get(name, "COPY").upper()
    if directive not in ("COPY", "REPLACE"):
        raise S3Error(ErrorCode.InvalidArgument, f"{name} is COPY or REPLACE")
    return directive == "REPLACE"


def _extents(session: Session, row: ObjectRow, span: range) -> list[ExtentRow]:
    return extents_of(session, row.content, span.start, span.stop)


async def _sum(backend: Backend, source: _Source, algorithm: str) -> _Summed | None:
    if not algorithm:
        return None

    def look(session: Session) -> tuple[ObjectRow, range, list[ExtentRow]]:
        row, span = source.find(session)
        return row, span, _extents(session, row, span)

    with backend.lease.hold() as hold:
        row, span, extents = await backend.catalog.read(look)
        known = unpack(row.attributes).checksum
        if known and known.algorithm == algorithm and not known.parts and len(span) == row.size:
            return _Summed(known, row.content)
        hold.keep(extent.segment for extent in extents)
        hasher = new_hasher(algorithm)
        async with aclosing(backend.reader.stream(extents)) as windows:
            async for window in windows:
                await asyncio.to_thread(hasher.update, window)
    return _Summed(Checksum(algorithm, hasher.digest()), row.content)


def _with_checksum(attributes: Attributes, checksum: Checksum) -> Attributes:
    """The parts' digests went with the checksum that this one replaces."""
    parts = [part._replace(digest=b"") for part in attributes.parts]
    return replace(attributes, checksum=checksum, packed_parts=pack_parts(parts) if parts else b"")


def _part_etag(source: ObjectRow, span: range) -> str:
    """The MD5 of the bytes where the catalog has it, and otherwise a digest that names them."""
    parts, start = unpack(source.attributes).parts, 0
    if not parts and len(span) == source.size:
        return source.etag
    for part in parts:
        if (start, part.size) == (span.start, len(span)):
            return part.md5.hex()
        start += part.size
    name = f"{source.etag} {span.start} {span.stop}"
    return hashlib.md5(name.encode(), usedforsecurity=False).hexdigest()


def _version(row: ObjectRow | PartRow) -> str:
    return leaf("LastModified", timestamp(row.modified)) + leaf("ETag", quoted(row.etag))
