"""CopyObject and UploadPartCopy. A copy shares its source's extents, so no data is written;
only an inline body is copied, where a PUT's would be kept inline.

The source is read only if the copy is to have a checksum that the catalog does not know.
"""

import asyncio
import hashlib
from contextlib import aclosing
from typing import NamedTuple

from msgspec.structs import replace

from coordinator.catalog.rows import BodyRow, ExtentRow, ObjectRow, PartRow, VersionRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Unavailable
from coordinator.namespace.attributes import NO_LOCK, Attributes, Checksum, pack_parts, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.checksums import new_hasher
from coordinator.namespace.conditions import Conditions
from coordinator.namespace.errors import IsDeleteMarker, NoSuchKey, NoSuchVersion
from coordinator.namespace.objects import Found, find_object, put_object
from coordinator.namespace.uploads import put_part
from coordinator.namespace.versions.locks import require_lockable
from coordinator.s3.access.actions import Action
from coordinator.s3.access.decision import Permit
from coordinator.s3.access.gate import permit_in
from coordinator.s3.backend import Backend
from coordinator.s3.documents import leaf, timestamp
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Headers, Reply, xml_reply
from coordinator.s3.headers import conditions_of, quoted, stored_headers
from coordinator.s3.integrity import checksum_element, checksum_elements, wanted_algorithm
from coordinator.s3.operations.multipart import part_number, upload_of
from coordinator.s3.operations.tagging import tags_in_header
from coordinator.s3.operations.versions.answers import version_header, written_headers
from coordinator.s3.operations.versions.locks import lock_in
from coordinator.s3.payload import stated_size
from coordinator.s3.ranges import copied_range
from coordinator.s3.request import Request, decoded, query_pairs
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import attach, extents_of, locate, share
from services.faults.crash import crash_point

_SOURCE_VERSION = "x-amz-copy-source-version-id"


class _Source(NamedTuple):
    bucket: str
    key: bytes
    literal_key: bytes
    """With each `+` left as it is, for clients that do not encode it. Used if `key` is absent."""
    conditions: Conditions
    range_header: str | None
    version: str | None
    permit: Permit

    def find(self, session: Session) -> tuple[Found, range]:
        try:
            found = self._named(session)
        except IsDeleteMarker as error:
            raise S3Error(ErrorCode.InvalidRequest, f"{error}, which cannot be copied") from None
        self.conditions.require_all(found.row)
        return found, copied_range(self.range_header, found.row.size)

    def _named(self, session: Session) -> Found:
        try:
            return find_object(session, self.bucket, self.key, self.version)
        except (NoSuchKey, NoSuchVersion):
            return find_object(session, self.bucket, self.literal_key, self.version)


class _Summed(NamedTuple):
    """A checksum, and the content that it is of."""

    checksum: Checksum
    content: int

    def of(self, row: VersionRow) -> Checksum:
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
    pointless = unchanged and not source.version and "x-amz-storage-class" not in request.headers
    lock = lock_in(request.headers)
    summed = await _sum(backend, source, algorithm)
    find = locate if await _may_be_inline(backend, source, bucket) else extents_of

    def commit(tx: Transaction) -> tuple[VersionRow, Headers]:
        found, span = source.find(tx)
        original = found.row
        if pointless and (original.bucket, original.key) == (bucket, key):
            cause = "copying an object onto itself needs x-amz-metadata-directive: REPLACE"
            raise S3Error(ErrorCode.InvalidRequest, cause)
        require_lockable(find_bucket(tx, bucket), lock, tx.now)
        kept = unpack(original.attributes)
        if tags is None and kept.tags:
            source.permit.require(Action.GetObjectTagging, original.key, source.version)
            request.permit.require(Action.PutObjectTagging, key)
        attributes = replace(
            kept,
            headers=kept.headers if headers is None else headers,
            tags=kept.tags if tags is None else tags,
            upload=b"",
            lock=NO_LOCK,
        )
        if summed:
            attributes = _with_checksum(attributes, summed.of(original))
        data = find(tx, original.content, span.start, span.stop)
        content = attach(tx, bucket, data) if isinstance(data, bytes) else share(tx, bucket, data)
        row = ObjectRow(bucket, key, content, len(span), original.etag, tx.now, attributes.pack())
        copy = put_object(tx, row, conditions, lock)
        return copy.row, written_headers(tx, copy) + version_header(found, _SOURCE_VERSION)

    row, about = await backend.inline.once_packed(lambda: backend.catalog.write(commit))
    crash_point("write-committed")
    checksum = checksum_elements(unpack(row.attributes).checksum)
    return xml_reply("CopyObjectResult", _version(row), checksum, headers=about)


async def copy_part(backend: Backend, request: Request) -> Reply:
    number, source = part_number(request), await _source(backend, request)
    upload = await backend.catalog.lookup(lambda session: upload_of(session, request))
    summed = await _sum(backend, source, unpack(upload.attributes).algorithm)

    def commit(tx: Transaction) -> tuple[PartRow, Headers]:
        current, (found, span) = upload_of(tx, request), source.find(tx)
        original = found.row
        attributes = Attributes(checksum=summed.of(original) if summed else None).pack()
        content = share(tx, request.bucket, extents_of(tx, original.content, span.start, span.stop))
        etag = _part_etag(original, span)
        part = PartRow(current.id, number, content, len(span), etag, tx.now, attributes)
        put_part(tx, current, part)
        return part, version_header(found, _SOURCE_VERSION)

    part, about = await backend.inline.once_packed(lambda: backend.catalog.write(commit))
    checksum = checksum_element(summed.checksum) if summed else ""
    return xml_reply("CopyPartResult", _version(part), checksum, headers=about)


async def _source(backend: Backend, request: Request) -> _Source:
    path, _, query = request.headers["x-amz-copy-source"].partition("?")
    bucket, _, key = decoded(path).removeprefix("/").partition("/")
    spaced = decoded(path.replace("+", " ")).removeprefix("/").partition("/")[2]
    parameters = dict(query_pairs(query))
    version = parameters.pop("versionId", None) or None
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
    return _Source(bucket, spaced.encode(), key.encode(), conditions, range_header, version, permit)


async def _may_be_inline(backend: Backend, source: _Source, bucket: str) -> bool:
    """Whether the source is inline, and its copy in `bucket` may be so too."""

    def look(session: Session) -> tuple[Pinned, int] | None:
        (_, row), _ = source.find(session)
        if (body := session.get(BodyRow, row.content)) is None:
            return None
        return backend.codes.load(session, find_bucket(session, bucket).code), len(body.data)

    inline = await backend.catalog.lookup(look)
    return inline is not None and backend.inline.admit(*inline)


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


async def _sum(backend: Backend, source: _Source, algorithm: str) -> _Summed | None:
    if not algorithm:
        return None

    def look(session: Session) -> tuple[VersionRow, range, list[ExtentRow] | bytes]:
        (_, row), span = source.find(session)
        return row, span, locate(session, row.content, span.start, span.stop)

    with backend.lease.hold() as hold:
        row, span, extents = await backend.catalog.read(look)
        known = unpack(row.attributes).checksum
        if known and known.algorithm == algorithm and not known.parts and len(span) == row.size:
            return _Summed(known, row.content)
        hasher = new_hasher(algorithm)
        if isinstance(extents, bytes):
            hasher.update(extents)
        else:
            hold.keep(extent.segment for extent in extents)
            async with aclosing(backend.reader.stream(extents)) as windows:
                async for window in windows:
                    await asyncio.to_thread(hasher.update, window)
    return _Summed(Checksum(algorithm, hasher.digest()), row.content)


def _with_checksum(attributes: Attributes, checksum: Checksum) -> Attributes:
    """The parts' digests went with the checksum that this one replaces."""
    parts = [part._replace(digest=b"") for part in attributes.parts]
    return replace(attributes, checksum=checksum, packed_parts=pack_parts(parts) if parts else b"")


def _part_etag(source: VersionRow, span: range) -> str:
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


def _version(row: VersionRow | PartRow) -> str:
    return leaf("LastModified", timestamp(row.modified)) + leaf("ETag", quoted(row.etag))
