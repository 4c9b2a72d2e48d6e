"""The four listings of a bucket: objects in two versions, versions, and uploads."""

import re
from base64 import b64decode, urlsafe_b64encode
from collections.abc import Callable
from urllib.parse import quote

from coordinator.namespace import listing
from coordinator.namespace.listing import ListedObject, ListedVersion, Page, Selection
from coordinator.namespace.uploads import parse_upload_id
from coordinator.namespace.versions.lookup import NULL, version_id
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, fine_timestamp, leaf, owner, timestamp
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import quoted
from coordinator.s3.request import Request

MAX_PAGE = 1000
STORAGE_CLASS = leaf("StorageClass", "STANDARD")

_MISREAD = re.compile(r"[%+\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
"""What decoding would change, and what XML cannot hold."""

Spelling = Callable[[bytes], str]
"""How keys are written in the answer."""


async def list_objects(backend: Backend, request: Request) -> Reply:
    if request.query.get("list-type", "") not in ("", "1"):
        raise S3Error(ErrorCode.InvalidArgument, "list-type is 2, or is left out")
    _require_absent(request, "start-after", "continuation-token", cause="needs list-type=2")
    spell, selection = _spelling(request), _selection(request, "marker", "max-keys")
    page = await _objects(backend, request, selection)
    return xml_reply(
        "ListBucketResult",
        leaf("Name", request.bucket),
        leaf("Prefix", _spell_prefix_v1(selection.prefix, spell)),
        leaf("Marker", spell(selection.after)),
        leaf("NextMarker", spell(page.resume_after) if page.resume_after else None),
        leaf("MaxKeys", selection.limit),
        *_contents(page, spell, owner()),
        *_ending(request, selection, page.prefixes, page.resume_after),
    )


async def list_objects_v2(backend: Backend, request: Request) -> Reply:
    if not (request.query.get("continuation-token") or request.query.get("start-after")):
        _require_absent(request, "marker", cause="is start-after with list-type=2")
    spell, selection = _spelling(request), _selection(request, "start-after", "max-keys")
    start_after, token = selection.after, request.query.get("continuation-token")
    if token:
        selection = selection._replace(after=_read_token(token))
    page = await _objects(backend, request, selection)
    next_token = urlsafe_b64encode(page.resume_after).decode() if page.resume_after else None
    with_owner = request.query.get("fetch-owner", "").lower() == "true"
    return xml_reply(
        "ListBucketResult",
        leaf("Name", request.bucket),
        leaf("Prefix", spell(selection.prefix)),
        leaf("StartAfter", spell(start_after) or None),
        leaf("ContinuationToken", token),
        leaf("NextContinuationToken", next_token),
        leaf("KeyCount", len(page.entries) + len(page.prefixes)),
        leaf("MaxKeys", selection.limit),
        *_contents(page, spell, owner() if with_owner else ""),
        *_ending(request, selection, page.prefixes, page.resume_after),
    )


async def list_versions(backend: Backend, request: Request) -> Reply:
    spell, selection = _spelling(request), _selection(request, "key-marker", "max-keys")
    marker = request.query.get("version-id-marker", "")
    if marker not in ("", NULL) and not selection.after:
        raise S3Error(ErrorCode.InvalidArgument, "version-id-marker needs a key-marker")
    page = await backend.catalog.read(
        lambda session: listing.list_versions(session, request.bucket, selection, marker)
    )
    next_marker = None
    if page.resume_after:
        ends_with_version = page.entries and page.entries[-1].key == page.resume_after
        next_marker = version_id(page.entries[-1]) if ends_with_version else NULL
    return xml_reply(
        "ListVersionsResult",
        leaf("Name", request.bucket),
        leaf("Prefix", spell(selection.prefix)),
        leaf("KeyMarker", spell(selection.after)),
        leaf("VersionIdMarker", marker),
        leaf("NextKeyMarker", spell(page.resume_after) if page.resume_after else None),
        leaf("NextVersionIdMarker", next_marker),
        leaf("MaxKeys", selection.limit),
        *(_version(entry, spell) for entry in page.entries),
        *_ending(request, selection, page.prefixes, page.resume_after),
    )


async def list_uploads(backend: Backend, request: Request) -> Reply:
    spell, selection = _spelling(request), _selection(request, "key-marker", "max-uploads")
    marker = request.query.get("upload-id-marker", "")
    after_id = parse_upload_id(marker)
    if marker and not after_id:
        raise S3Error(ErrorCode.InvalidArgument, "upload-id-marker is not the id of an upload")
    page = await backend.catalog.read(
        lambda session: listing.list_uploads(session, request.bucket, selection, after_id)
    )
    ends_with_upload = page.entries and page.entries[-1].key == page.resume_after
    uploads = [
        branch(
            "Upload",
            leaf("Key", spell(upload.key)),
            leaf("UploadId", upload.id.hex()),
            leaf("Initiated", timestamp(upload.created)),
            owner("Initiator") + owner() + STORAGE_CLASS,
        )
        for upload in page.entries
    ]
    return xml_reply(
        "ListMultipartUploadsResult",
        leaf("Bucket", request.bucket),
        leaf("Prefix", spell(selection.prefix)),
        leaf("KeyMarker", spell(selection.after)),
        leaf("UploadIdMarker", marker),
        leaf("NextKeyMarker", spell(page.resume_after or b"")),
        leaf("NextUploadIdMarker", page.entries[-1].id.hex() if ends_with_upload else ""),
        leaf("MaxUploads", selection.limit),
        *uploads,
        *_ending(request, selection, page.prefixes, page.resume_after),
    )


def storage_class(name: str) -> str:
    return leaf("StorageClass", name) if name else STORAGE_CLASS


async def _objects(backend: Backend, request: Request, selection: Selection) -> Page[ListedObject]:
    return await backend.catalog.read(
        lambda session: listing.list_objects(session, request.bucket, selection)
    )


def _selection(request: Request, marker: str, limit: str) -> Selection:
    prefix, delimiter, after = (
        request.query.get(name, "").encode() for name in ("prefix", "delimiter", marker)
    )
    return Selection(prefix, delimiter, after, min(MAX_PAGE, request.number(limit, MAX_PAGE)))


def _spelling(request: Request) -> Spelling:
    encoding = request.query.get("encoding-type", "")
    if encoding not in ("", "url"):
        raise S3Error(ErrorCode.InvalidArgument, "the only encoding-type is url")
    return quote if encoding else bytes.decode


def _spell_prefix_v1(prefix: bytes, spell: Spelling) -> str:
    """botocore alone does not decode it, so only what has to be is encoded."""
    return _MISREAD.sub(lambda found: spell(found[0].encode()), prefix.decode())


def _require_absent(request: Request, *markers: str, cause: str) -> None:
    """With the other version's marker passed over, a client would get the first page for ever."""
    for name in markers:
        if request.query.get(name):
            raise S3Error(ErrorCode.InvalidArgument, f"the parameter {name} {cause}")


def _read_token(token: str) -> bytes:
    try:
        return b64decode(token, altchars=b"-_", validate=True)
    except ValueError:
        cause = "the continuation token is not one that a listing gave"
        raise S3Error(ErrorCode.InvalidArgument, cause) from None


def _contents(page: Page[ListedObject], spell: Spelling, extra: str) -> list[str]:
    return [
        branch("Contents", _named(spell(e.key), timestamp(e.modified)), _stored(e), extra)
        for e in page.entries
    ]


def _version(entry: ListedVersion, spell: Spelling) -> str:
    named = _named(spell(entry.key), fine_timestamp(entry.modified))
    rank = leaf("VersionId", version_id(entry)) + leaf("IsLatest", not entry.superseded)
    if entry.is_marker:
        return branch("DeleteMarker", named, rank, owner())
    return branch("Version", named, _stored(entry), rank, owner())


def _named(key: str, modified: str) -> str:
    return leaf("Key", key) + leaf("LastModified", modified)


def _stored(entry: ListedObject | ListedVersion) -> str:
    size = leaf("Size", entry.size)
    return leaf("ETag", quoted(entry.etag)) + size + storage_class(entry.storage_class)


def _ending(
    request: Request, selection: Selection, prefixes: list[bytes], resume_after: bytes | None
) -> list[str]:
    """What all four listings have."""
    spell = _spelling(request)
    return [
        *(branch("CommonPrefixes", leaf("Prefix", spell(prefix))) for prefix in prefixes),
        leaf("Delimiter", spell(selection.delimiter) or None),
        leaf("EncodingType", request.query.get("encoding-type") or None),
        leaf("IsTruncated", resume_after is not None),
    ]
