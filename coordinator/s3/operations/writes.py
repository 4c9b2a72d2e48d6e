"""PutObject, DeleteObject and DeleteObjects."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from coordinator.catalog.rows import ObjectRow
from coordinator.catalog.session import Session, Transaction
from coordinator.namespace import objects
from coordinator.namespace.attributes import Attributes
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.conditions import UNCONDITIONAL, Conditions
from coordinator.namespace.errors import KeyTooLong, PreconditionFailed
from coordinator.s3.access.actions import Action
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, leaf, malformed, required_text
from coordinator.s3.errors import S3Error, as_s3_error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import conditions_of, etags, quoted, stored_headers
from coordinator.s3.integrity import checksum_header
from coordinator.s3.operations.buckets import code_of
from coordinator.s3.operations.tagging import tags_in_header
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request, require_only_version
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import attach
from services.faults.crash import crash_point

MAX_DELETES = 1000


async def put_object(backend: Backend, request: Request) -> Reply:
    """The conditions are checked before the body is asked for, and again as it is committed."""
    bucket, key, conditions = request.bucket, request.key, conditions_of(request.headers)
    headers, tags = stored_headers(request.headers), tags_in_header(request)
    payload = Payload(request)

    def look(session: Session) -> Pinned:
        pinned = code_of(backend, session, bucket)
        if conditions is not UNCONDITIONAL:
            objects.replaceable(session, bucket, key, conditions)
        return pinned

    pinned = await backend.catalog.lookup(look)
    async with backend.writer.receive(pinned, payload.data(), payload.size, payload) as written:
        attributes = Attributes(headers, tags, payload.checksum).pack()

        def commit(tx: Transaction) -> None:
            content, size = attach(tx, bucket, written), payload.received
            row = ObjectRow(bucket, key, content, size, payload.etag, tx.now, attributes)
            objects.put_object(tx, row, conditions)

        await backend.catalog.write(commit)
    crash_point("write-committed")
    return Reply(200, [("etag", quoted(payload.etag)), *checksum_header(payload.checksum)])


async def delete_object(backend: Backend, request: Request) -> Reply:
    conditions = conditions_of(request.headers)

    def commit(tx: Transaction) -> None:
        find_bucket(tx, request.bucket)
        objects.delete_object(tx, request.bucket, request.key, conditions)

    await backend.catalog.write(commit)
    return Reply(204)


class _Deletion(NamedTuple):
    key: str
    version: str | None
    conditions: Conditions


async def delete_objects(backend: Backend, request: Request) -> Reply:
    """One commit for them all. A key that is refused does not keep the others."""
    root = await Payload(request).document()
    listed = root.findall("Object")
    if not 1 <= len(listed) <= MAX_DELETES:
        raise malformed(f"a request deletes 1 to {MAX_DELETES} keys, not {len(listed)}")
    deletions = [_deletion(element) for element in listed]
    quiet = root.findtext("Quiet", "").strip().lower() == "true"

    def commit(tx: Transaction) -> list[S3Error | None]:
        find_bucket(tx, request.bucket)
        return [_refusal(tx, request, deletion) for deletion in deletions]

    results = []
    for deletion, error in zip(deletions, await backend.catalog.write(commit), strict=True):
        named = leaf("Key", deletion.key) + leaf("VersionId", deletion.version)
        if error:
            cause = leaf("Code", error.code.name) + leaf("Message", str(error))
            results.append(branch("Error", named, cause))
        elif not quiet:
            results.append(branch("Deleted", named))
    return xml_reply("DeleteResult", *results)


def _deletion(element: Element) -> _Deletion:
    etag = element.findtext("ETag")
    conditions = UNCONDITIONAL if etag is None else Conditions(etags(etag))
    return _Deletion(required_text(element, "Key"), element.findtext("VersionId"), conditions)


def _refusal(tx: Transaction, request: Request, deletion: _Deletion) -> S3Error | None:
    """Delete one key, or else say why not."""
    try:
        require_only_version(deletion.version)
        objects.require_key_length(key := deletion.key.encode())
        request.permit.require(Action.DeleteObject, key, deletion.version)
        objects.delete_object(tx, request.bucket, key, deletion.conditions)
    except (S3Error, KeyTooLong, PreconditionFailed) as error:
        return as_s3_error(error)
    return None
