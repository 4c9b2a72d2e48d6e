"""Multipart uploads: create, upload a part, list the parts, complete, abort."""

from contextlib import suppress
from itertools import groupby
from urllib.parse import quote
from xml.etree.ElementTree import Element

from coordinator.catalog.rows import PartRow, UploadRow, VersionRow
from coordinator.catalog.session import Session, Transaction
from coordinator.namespace import uploads
from coordinator.namespace.attributes import Attributes, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.checksums import CRC_BYTES, StatedChecksum
from coordinator.namespace.completion import ChosenPart, Completion, complete_upload
from coordinator.namespace.errors import NoSuchUpload, shown
from coordinator.namespace.objects import replaceable
from coordinator.namespace.quota import require_room
from coordinator.namespace.uploads import MAX_PARTS
from coordinator.s3.backend import Backend
from coordinator.s3.documents import (
    branch,
    leaf,
    malformed,
    owner,
    printable,
    required_text,
    timestamp,
)
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Headers, Reply, xml_reply
from coordinator.s3.headers import CONDITIONS, conditions_of, quoted, stored_headers, unquoted
from coordinator.s3.integrity import (
    checksum_element,
    checksum_elements,
    checksum_header,
    checksum_type,
    known_algorithm,
    stated_checksum,
    wanted_algorithm,
)
from coordinator.s3.operations.listing import MAX_PAGE, STORAGE_CLASS
from coordinator.s3.operations.tagging import tags_in_header
from coordinator.s3.operations.versions.answers import abort_headers, written_headers
from coordinator.s3.operations.versions.locks import lock_in
from coordinator.s3.payload import Payload, stated_size
from coordinator.s3.request import Request, whole_number
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import attach
from services.faults.crash import crash_point


async def create_upload(backend: Backend, request: Request) -> Reply:
    algorithm = wanted_algorithm(request.headers)
    composite = _is_composite(algorithm, request.headers.get("x-amz-checksum-type", "").upper())
    attributes = Attributes(
        stored_headers(request.headers),
        tags_in_header(request),
        algorithm=algorithm,
        composite=composite,
        conditions=tuple(pair for pair in request.headers.items() if pair[0] in CONDITIONS),
        lock=lock_in(request.headers),
    )

    def commit(tx: Transaction) -> tuple[UploadRow, Headers]:
        upload = uploads.start_upload(tx, request.bucket, request.key, attributes)
        _require_first_conditions(tx, upload)
        return upload, abort_headers(tx, upload)

    upload, headers = await backend.catalog.write(commit)
    if algorithm:
        headers.append(("x-amz-checksum-algorithm", algorithm))
        headers.append(("x-amz-checksum-type", checksum_type(composite)))
    return xml_reply(
        "InitiateMultipartUploadResult",
        _names(request),
        leaf("UploadId", upload.id.hex()),
        headers=headers,
    )


async def upload_part(backend: Backend, request: Request) -> Reply:
    number = part_number(request)

    def look(session: Session) -> tuple[UploadRow, Pinned]:
        upload, bucket = upload_of(session, request), find_bucket(session, request.bucket)
        if bucket.quota_bytes and (size := stated_size(request, framed=False)):
            old = session.get(PartRow, upload.id, number)
            require_room(session, bucket, size - (old.size if old else 0))
        return upload, backend.codes.load(session, bucket.code)

    upload, pinned = await backend.catalog.lookup(look)
    payload = Payload(request, unpack(upload.attributes).algorithm)
    async with backend.writer.receive(pinned, payload.data(), payload.size, payload) as written:
        attributes = Attributes(checksum=payload.checksum).pack()

        def commit(tx: Transaction) -> None:
            current = upload_of(tx, request)
            content, size = attach(tx, request.bucket, written), payload.received
            part = PartRow(current.id, number, content, size, payload.etag, tx.now, attributes)
            uploads.put_part(tx, current, part)

        await backend.catalog.write(commit)
    crash_point("write-committed")
    return Reply(200, [("etag", quoted(payload.etag)), *checksum_header(payload.checksum)])


async def list_parts(backend: Backend, request: Request) -> Reply:
    after = request.number("part-number-marker", 0)
    limit = min(MAX_PAGE, request.number("max-parts", MAX_PAGE))

    def look(session: Session) -> tuple[Attributes, list[PartRow], Headers]:
        upload = upload_of(session, request)
        parts = uploads.parts_of(session, upload, after, limit + 1)
        return unpack(upload.attributes), parts, abort_headers(session, upload)

    planned, parts, headers = await backend.catalog.read(look)
    entries = [
        branch(
            "Part",
            leaf("PartNumber", part.number),
            leaf("LastModified", timestamp(part.modified)),
            leaf("ETag", quoted(part.etag)),
            leaf("Size", part.size),
            checksum_element(unpack(part.attributes).checksum) if planned.algorithm else "",
        )
        for part in parts[:limit]
    ]
    return xml_reply(
        "ListPartsResult",
        _names(request),
        leaf("UploadId", request.query["uploadId"]),
        owner("Initiator") + owner() + STORAGE_CLASS,
        leaf("ChecksumAlgorithm", planned.algorithm or None),
        leaf("ChecksumType", checksum_type(planned.composite) if planned.algorithm else None),
        leaf("PartNumberMarker", after),
        leaf("NextPartNumberMarker", parts[len(entries) - 1].number if entries else after),
        leaf("MaxParts", limit),
        leaf("IsTruncated", len(parts) > limit > 0),
        *entries,
        headers=headers,
    )


async def complete(backend: Backend, request: Request) -> Reply:
    root = await Payload(request, own_checksum=False).document()
    listed = root.findall("Part")
    if not 1 <= len(listed) <= MAX_PARTS:
        raise malformed(f"an object is made of 1 to {MAX_PARTS} parts, not {len(listed)}")
    size = request.headers.get("x-amz-mp-object-size")
    wanted = Completion(
        request.bucket,
        request.key,
        request.query["uploadId"],
        _chosen_parts(listed),
        conditions_of(request.headers),
        stated_checksum(request.headers),
        None if size is None else whole_number(size, "x-amz-mp-object-size"),
    )

    def commit(tx: Transaction) -> tuple[VersionRow, Headers]:
        with suppress(NoSuchUpload):  # it may be a completion that is repeated
            _require_first_conditions(tx, upload_of(tx, request))
        found = complete_upload(tx, wanted)
        _require_checksum_type(found.row, request.headers.get("x-amz-checksum-type", "").upper())
        return found.row, written_headers(tx, found)

    row, headers = await backend.catalog.write(commit)
    crash_point("write-committed")
    path = quote(request.key if request.hosted else f"{request.bucket}/".encode() + request.key)
    return xml_reply(
        "CompleteMultipartUploadResult",
        leaf("Location", f"{request.scheme}://{request.headers.get('host', '')}/{path}"),
        _names(request),
        leaf("ETag", quoted(row.etag)),
        checksum_elements(unpack(row.attributes).checksum),
        headers=headers,
    )


async def abort(backend: Backend, request: Request) -> Reply:
    await backend.catalog.write(lambda tx: uploads.discard_upload(tx, upload_of(tx, request)))
    return Reply(204)


def upload_of(session: Session, request: Request) -> UploadRow:
    return uploads.find_upload(session, request.bucket, request.key, request.query["uploadId"])


def part_number(request: Request) -> int:
    number = request.number("partNumber", 0)
    if not 1 <= number <= MAX_PARTS:
        raise S3Error(ErrorCode.InvalidArgument, f"partNumber must be from 1 to {MAX_PARTS}")
    return number


def _require_first_conditions(session: Session, upload: UploadRow) -> None:
    if headers := unpack(upload.attributes).conditions:
        replaceable(session, upload.bucket, upload.key, conditions_of(dict(headers)))


def _require_checksum_type(row: VersionRow, stated: str) -> None:
    checksum = unpack(row.attributes).checksum
    if checksum and stated not in ("", actual := checksum_type(checksum.parts > 0)):
        cause = f"the upload's checksum type is {actual}, not {shown(stated)}"
        raise S3Error(ErrorCode.BadDigest, cause)


def _is_composite(algorithm: str, wanted: str) -> bool:
    """S3's types for each algorithm, its default first."""
    allowed = ["COMPOSITE"] if algorithm not in ("", "CRC64NVME") else []
    allowed += ["FULL_OBJECT"] if algorithm in CRC_BYTES else []
    if wanted and wanted not in allowed:
        cause = f"x-amz-checksum-type can be {' or '.join(allowed)} with {algorithm}"
        missing = "x-amz-checksum-type needs an x-amz-checksum-algorithm"
        raise S3Error(ErrorCode.InvalidRequest, cause if algorithm else missing)
    return "COMPOSITE" in allowed and wanted != "FULL_OBJECT"


def _chosen_parts(listed: list[Element]) -> list[ChosenPart]:
    """A client that sent a part again may list it again, and then the last entry counts."""
    runs = groupby(map(_chosen_part, listed), key=lambda part: part.number)
    return [list(entries)[-1] for _, entries in runs]


def _chosen_part(element: Element) -> ChosenPart:
    stated = [
        StatedChecksum(known_algorithm(child.tag.removeprefix("Checksum")), child.text.strip())
        for child in element
        if child.tag.startswith("Checksum") and child.text
    ]
    if len(stated) > 1:
        raise S3Error(ErrorCode.InvalidRequest, "a part may be listed with only one checksum")
    number = whole_number(required_text(element, "PartNumber").strip(), "PartNumber")
    return ChosenPart(number, unquoted(required_text(element, "ETag")), *stated)


def _names(request: Request) -> str:
    return leaf("Bucket", request.bucket) + leaf("Key", printable(request.key.decode()))
