"""Setting, showing and deleting a bucket's lifecycle rules."""

import asyncio
from collections.abc import Mapping

from msgspec import msgpack
from msgspec.structs import replace

from coordinator.catalog.session import Transaction
from coordinator.errors import Invalid
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import shown
from coordinator.namespace.versions.rules import (
    NO_RULES,
    Filter,
    Lifecycle,
    Rule,
    Transition,
    When,
    lifecycle_of,
    set_lifecycle,
)
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, leaf
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.operations.versions.rules import read_rules
from coordinator.s3.operations.versions.values import iso_date
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request
from coordinator.segments.codes import Pinned

MAX_CLASSES = 8
MAX_STORED_BYTES = 1024 * 1024
"""Every write to the bucket reads them."""


async def get_lifecycle(backend: Backend, request: Request) -> Reply:
    lifecycle = await backend.catalog.lookup(
        lambda session: lifecycle_of(session, find_bucket(session, request.bucket))
    )
    if not lifecycle.rules:
        cause = f"bucket {request.bucket} has no lifecycle rules"
        raise S3Error(ErrorCode.NoSuchLifecycleConfiguration, cause)
    return xml_reply("LifecycleConfiguration", *map(_rule, lifecycle.rules))


async def put_lifecycle(backend: Backend, request: Request) -> Reply:
    root = await Payload(request).document()
    asked = Lifecycle(tuple(await asyncio.to_thread(read_rules, root)))
    if len(msgpack.encode(asked)) > MAX_STORED_BYTES:
        cause = f"a bucket's lifecycle rules may take {MAX_STORED_BYTES} bytes without their XML"
        raise S3Error(ErrorCode.MaxMessageLengthExceeded, cause)
    classes = sorted({transition.storage_class for transition in asked.transitions})
    if len(classes) > MAX_CLASSES:
        cause = f"a bucket's rules may name {MAX_CLASSES} storage classes, not {len(classes)}"
        raise S3Error(ErrorCode.InvalidArgument, cause)
    codes = {name: await _code_named(backend, request, name) for name in classes}
    rules = tuple(_with_codes(rule, codes) for rule in asked.rules)
    lifecycle = Lifecycle(rules, backend.settings.tuning.lifecycle_day_seconds)

    def commit(tx: Transaction) -> None:
        for pinned in codes.values():
            pinned.save(tx)
        set_lifecycle(tx, request.bucket, lifecycle)

    await backend.catalog.write(commit)
    return Reply(200)


async def delete_lifecycle(backend: Backend, request: Request) -> Reply:
    await backend.catalog.write(lambda tx: set_lifecycle(tx, request.bucket, NO_RULES))
    return Reply(204)


async def _code_named(backend: Backend, request: Request, storage_class: str) -> Pinned:
    unsafe = request.headers.get("x-rackstore-allow-unsafe", "").lower() == "true"
    try:
        return await backend.bucket_codes.fit(storage_class, unsafe)
    except Invalid as error:
        cause = f"a storage class names a code, and {shown(storage_class)} will not do: {error}"
        raise S3Error(ErrorCode.InvalidStorageClass, cause) from None


def _with_codes(rule: Rule, codes: Mapping[str, Pinned]) -> Rule:
    current, noncurrent = (
        tuple(replace(each, code=codes[each.storage_class].digest) for each in transitions)
        for transitions in (rule.transitions, rule.noncurrent_transitions)
    )
    return replace(rule, transitions=current, noncurrent_transitions=noncurrent)


def _rule(rule: Rule) -> str:
    expiration = _time(rule.expiration) + leaf("ExpiredObjectDeleteMarker", rule.lone_markers)
    actions = [
        ("Expiration", expiration),
        *(("Transition", _move(each, "Days")) for each in rule.transitions),
        ("NoncurrentVersionExpiration", _time(rule.noncurrent_expiration, "NoncurrentDays")),
        *(
            ("NoncurrentVersionTransition", _move(each, "NoncurrentDays"))
            for each in rule.noncurrent_transitions
        ),
        ("AbortIncompleteMultipartUpload", _time(rule.abort_uploads, "DaysAfterInitiation")),
    ]
    conditions = _conditions(rule.filter)
    return branch(
        "Rule",
        leaf("ID", rule.id),
        conditions if rule.bare_prefix else branch("Filter", conditions),
        leaf("Status", "Enabled" if rule.enabled else "Disabled"),
        *(branch(name, content) for name, content in actions if content),
    )


def _conditions(filter_: Filter) -> str:
    all_kinds = [
        leaf("Prefix", None if filter_.prefix is None else filter_.prefix.decode()),
        *(branch("Tag", leaf("Key", name), leaf("Value", value)) for name, value in filter_.tags),
        leaf("ObjectSizeGreaterThan", filter_.larger_than),
        leaf("ObjectSizeLessThan", filter_.smaller_than),
    ]
    conditions = list(filter(None, all_kinds))
    return branch("And", *conditions) if len(conditions) > 1 else "".join(conditions)


def _move(transition: Transition, days: str) -> str:
    return _time(transition.when, days) + leaf("StorageClass", transition.storage_class)


def _time(when: When | None, days: str = "Days") -> str:
    if when is None:
        return ""
    if when.date is not None:
        return leaf("Date", iso_date(when.date))
    return leaf(days, when.days) + leaf("NewerNoncurrentVersions", when.keep or None)
