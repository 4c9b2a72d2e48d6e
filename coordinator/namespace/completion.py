"""Turning an upload's parts into an object. The object shares their extents, so no data moves."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from coordinator.catalog.rows import ObjectRow, PartRow
from coordinator.catalog.seals import intact
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Invalid
from coordinator.namespace import checksums
from coordinator.namespace.attributes import Attributes, Checksum, PartSummary, pack_parts, unpack
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.checksums import StatedChecksum
from coordinator.namespace.conditions import Conditions
from coordinator.namespace.errors import (
    BadDigest,
    InvalidPart,
    InvalidPartOrder,
    NoSuchUpload,
    PartTooSmall,
)
from coordinator.namespace.objects import Found, put_object
from coordinator.namespace.uploads import discard_upload, find_upload, parse_upload_id, parts_of
from coordinator.namespace.versions.lookup import current_object
from coordinator.segments.extents import join

MIN_PART_BYTES = 5 * 1024 * 1024


class ChosenPart(NamedTuple):
    number: int
    etag: str
    checksum: StatedChecksum | None = None


class Completion(NamedTuple):
    """What the client says that the object is."""

    bucket: str
    key: bytes
    upload_id: str
    parts: Sequence[ChosenPart]
    conditions: Conditions
    checksum: StatedChecksum | None = None
    size: int | None = None


def complete_upload(tx: Transaction, wanted: Completion) -> Found:
    """Asking again gives the same answer, for as long as the object has not been replaced."""
    try:
        upload = find_upload(tx, wanted.bucket, wanted.key, wanted.upload_id)
    except NoSuchUpload:
        if found := _completed_before(tx, wanted):
            return found
        raise
    planned = unpack(upload.attributes)
    parts = _chosen(parts_of(tx, upload), wanted.parts)
    size = sum(part.size for part in parts)
    if wanted.size not in (None, size):
        raise Invalid(f"the parts have {size} bytes in all, not the stated {wanted.size}")
    checksum, summaries = _summarise(planned, parts, wanted.checksum)
    attributes = Attributes(
        planned.headers,
        planned.tags,
        checksum,
        upload=upload.id,
        packed_parts=pack_parts(summaries),
    )
    content = join(tx, [part.content for part in parts])
    digest = hashlib.md5(b"".join(part.md5 for part in summaries), usedforsecurity=False)
    etag = f"{digest.hexdigest()}-{len(parts)}"
    row = ObjectRow(upload.bucket, upload.key, content, size, etag, tx.now, attributes.pack())
    tx.delete(*parts)
    found = put_object(tx, row, wanted.conditions, planned.lock, paid_bytes=size)
    discard_upload(tx, upload)
    return found


def _completed_before(session: Session, wanted: Completion) -> Found | None:
    row, upload = current_object(session, wanted.bucket, wanted.key), wanted.upload_id
    if row is None or not parse_upload_id(upload):
        return None
    attributes = unpack(row.attributes)
    used = [(part.number, part.md5.hex()) for part in attributes.parts]
    same_parts = used == [(part.number, part.etag) for part in wanted.parts]
    is_its = same_parts and attributes.upload == parse_upload_id(upload)
    return Found(find_bucket(session, wanted.bucket), row) if is_its else None


def _chosen(uploaded: Sequence[PartRow], wanted: Sequence[ChosenPart]) -> list[PartRow]:
    for earlier, later in pairwise(wanted):
        if earlier.number >= later.number:
            raise InvalidPartOrder(f"part {later.number} is listed after part {earlier.number}")
    by_number, parts = {part.number: part for part in uploaded}, []
    for number, etag, stated in wanted:
        part = by_number.get(number)
        if part is None or part.etag != etag:
            raise InvalidPart(f"part {number} was not uploaded, or has another ETag")
        if stated and not _agrees(stated, unpack(part.attributes).checksum):
            raise InvalidPart(f"part {number} was not uploaded with that {stated.algorithm}")
        parts.append(intact(part))
    for part in parts[:-1]:
        if part.size < MIN_PART_BYTES:
            raise PartTooSmall(
                f"part {part.number} has {part.size} bytes; all but the last need {MIN_PART_BYTES}"
            )
    return parts


def _summarise(
    planned: Attributes, parts: Sequence[PartRow], stated: StatedChecksum | None
) -> tuple[Checksum | None, list[PartSummary]]:
    """The object has the checksum that its upload named, or else the one that is stated now."""
    algorithm, composite = planned.algorithm, planned.composite
    if stated and not algorithm:
        algorithm = stated.algorithm
        composite = "-" in stated.text or algorithm not in checksums.CRC_BYTES
    summaries = []
    for part in parts:
        own = unpack(part.attributes).checksum if algorithm else None
        if algorithm and (own is None or own.algorithm != algorithm):
            raise InvalidPart(f"part {part.number} was uploaded without a {algorithm} checksum")
        digest = own.digest if own else b""
        summaries.append(PartSummary(part.number, part.size, bytes.fromhex(part.etag), digest))
    checksum = checksums.join(algorithm, composite, summaries) if algorithm else None
    if stated and not _agrees(stated, checksum):
        raise BadDigest(f"the parts do not make up the stated {stated.algorithm} checksum")
    return checksum, summaries


def _agrees(stated: StatedChecksum, checksum: Checksum | None) -> bool:
    """A composite checksum may be stated without its count of parts."""
    if checksum is None or checksum.algorithm != stated.algorithm:
        return False
    return stated.text in map(checksums.as_text, (checksum, checksum._replace(parts=0)))
