"""PutObject, DeleteObject and DeleteObjects."""

import asyncio
from typing import NamedTuple
from xml.etree.ElementTree import Element

from coordinator.catalog.rows import BucketRow, ObjectRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Invalid
from coordinator.namespace import objects
from coordinator.namespace.attributes import Attributes
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.conditions import UNCONDITIONAL, Conditions
from coordinator.namespace.errors import Locked, PreconditionFailed
from coordinator.namespace.versions.locks import require_lockable
from coordinator.namespace.versions.lookup import version_id
from coordinator.s3.access.actions import Action
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, leaf, malformed, required_text
from coordinator.s3.errors import S3Error, as_s3_error
from coordinator.s3.exchange import Headers, Reply, xml_reply
from coordinator.s3.headers import conditions_of, etags, quoted, stored_headers
from coordinator.s3.integrity import checksum_header
from coordinator.s3.operations.tagging import tags_in_header
from coordinator.s3.operations.versions.answers import written_headers
from coordinator.s3.operations.versions.locks import bypasses, lock_in
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import attach
from services.faults.crash import crash_point

MAX_DELETES = 1000
TURN_SECONDS = 0.005
"""For so long a batch may be held against a policy before other requests get their turn."""


async def put_object(backend: Backend, request: Request) -> Reply:
    """Conditions and quota are checked before the body is asked for, and again in the commit."""
    bucket, key, conditions = request.bucket, request.key, conditions_of(request.headers)
    headers, tags = stored_headers(request.headers), tags_in_header(request)
    lock, payload = lock_in(request.headers), Payload(request)

    def look(session: Session) -> Pinned:
        row = find_bucket(session, bucket)
        require_lockable(row, lock, backend.clock.time())
        objects.require_writable(session, row, key, payload.size, conditions)
        return backend.codes.load(session, row.code)

    pinned = await backend.catalog.lookup(look)
    receiving = backend.writer.receive(
        pinned, payload.data(), payload.size, payload, may_inline=True
    )
    async with receiving as received:
        attributes = Attributes(headers, tags, payload.checksum).pack()

        def commit(tx: Transaction) -> Headers:
            content, size = attach(tx, bucket, received), payload.received
            row = ObjectRow(bucket, key, content, size, payload.etag, tx.now, attributes)
            return written_headers(tx, objects.put_object(tx, row, conditions, lock))

        about = await backend.catalog.write(commit, brief=True)
    crash_point("write-committed")
    return Reply(200, [("etag", quoted(payload.etag)), *checksum_header(payload.checksum), *about])


class _Deletion(NamedTuple):
    key: bytes
    version: str | None
    conditions: Conditions
    bypass: bool = False


async def delete_object(backend: Backend, request: Request) -> Reply:
    key, conditions = request.key, conditions_of(request.headers)
    deletion = _Deletion(key, request.version, conditions, bypasses(request, key))
    marker = await backend.catalog.write(
        lambda tx: _delete(tx, find_bucket(tx, request.bucket), deletion), brief=True
    )
    if marker:
        return Reply(204, [("x-amz-delete-marker", "true"), ("x-amz-version-id", marker)])
    return Reply(204, [("x-amz-version-id", deletion.version)] if deletion.version else [])


async def delete_objects(backend: Backend, request: Request) -> Reply:
    """One commit for them all. A key that is refused does not keep the others."""
    root = await Payload(request).document()
    listed = root.findall("Object")
    if not 1 <= len(listed) <= MAX_DELETES:
        raise malformed(f"a request deletes 1 to {MAX_DELETES} keys, not {len(listed)}")
    deletions = [_deletion(element) for element in listed]
    quiet = root.findtext("Quiet", "").strip().lower() == "true"
    decided = await _decide_all(backend, request, deletions)

    def commit(tx: Transaction) -> list[S3Error | str | None]:
        bucket = find_bucket(tx, request.bucket)
        return [d if isinstance(d, S3Error) else _attempt(tx, bucket, d) for d in decided]

    results = []
    for deletion, outcome in zip(deletions, await backend.catalog.write(commit), strict=True):
        named = leaf("Key", deletion.key.decode()) + leaf("VersionId", deletion.version)
        if isinstance(outcome, S3Error):
            cause = leaf("Code", outcome.code.name) + leaf("Message", str(outcome))
            results.append(branch("Error", named, cause))
        elif not quiet:
            marker = leaf("DeleteMarker", True) + leaf("DeleteMarkerVersionId", outcome)
            results.append(branch("Deleted", named, marker if outcome else ""))
    return xml_reply("DeleteResult", *results)


def _deletion(element: Element) -> _Deletion:
    key, etag = required_text(element, "Key").encode(), element.findtext("ETag")
    conditions = UNCONDITIONAL if etag is None else Conditions(etags(etag))
    return _Deletion(key, element.findtext("VersionId") or None, conditions)


async def _decide_all(
    backend: Backend, request: Request, deletions: list[_Deletion]
) -> list[_Deletion | S3Error]:
    """Before the commit, for which all writers wait: a large policy takes time for every key."""
    decided, since = [], backend.clock.monotonic()
    for deletion in deletions:
        decided.append(_decide(request, deletion))
        if backend.clock.monotonic() - since > TURN_SECONDS:
            await asyncio.sleep(0)
            since = backend.clock.monotonic()
    return decided


def _decide(request: Request, deletion: _Deletion) -> _Deletion | S3Error:
    key, version = deletion.key, deletion.version
    try:
        objects.require_key_length(key)
        request.permit.require(Action.DeleteObject, key, version)
        if deletion.conditions is not UNCONDITIONAL:
            request.permit.require(Action.GetObject, key, version)
    except (S3Error, Invalid) as error:
        return as_s3_error(error)
    return deletion._replace(bypass=bypasses(request, key))


def _attempt(tx: Transaction, bucket: BucketRow, deletion: _Deletion) -> S3Error | str | None:
    """As `_delete`, or else why not. Each of these refusals comes before any change."""
    try:
        return _delete(tx, bucket, deletion)
    except (Invalid, Locked, PreconditionFailed) as error:
        return as_s3_error(error)


def _delete(tx: Transaction, bucket: BucketRow, deletion: _Deletion) -> str | None:
    """Returns the id of the delete marker that it has added or removed, if any."""
    key, version, conditions, bypass = deletion
    if version is None:
        row = objects.delete_object(tx, bucket, key, conditions)
    else:
        row = objects.delete_version(tx, bucket, key, version, conditions, bypass)
    return version_id(row) if row and row.is_marker else None
