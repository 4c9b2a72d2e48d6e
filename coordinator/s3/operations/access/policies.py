"""A bucket's policy, and its public access block."""

from msgspec import convert, json

from coordinator.catalog.session import Session, Transaction
from coordinator.namespace.buckets import find_bucket
from coordinator.namespace.errors import shown
from coordinator.namespace.keys import find_key
from coordinator.namespace.settings import put_setting
from coordinator.s3.access.policy import (
    MAX_POLICY_BYTES,
    malformed_policy,
    parse_policy,
    policy_text,
)
from coordinator.s3.access.rules import POLICY, PUBLIC_BLOCK, PublicBlock, rules_of
from coordinator.s3.backend import Backend
from coordinator.s3.documents import leaf, malformed
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.operations.access.documents import remove, stored
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request


async def get_policy(backend: Backend, request: Request) -> Reply:
    """As it was sent, in UTF-8."""
    document = await stored(backend, request.bucket, POLICY, ErrorCode.NoSuchBucketPolicy)
    return Reply(200, [("content-type", "application/json")], document)


async def put_policy(backend: Backend, request: Request) -> Reply:
    """A key that it newly names must exist, since a Deny of a mistyped one would deny nothing."""
    bucket = request.bucket
    await backend.catalog.lookup(lambda session: find_bucket(session, bucket))
    text = policy_text(await Payload(request).whole(MAX_POLICY_BYTES, ErrorCode.MalformedPolicy))
    policy = parse_policy(text, bucket)

    def commit(tx: Transaction) -> None:
        old = rules_of(tx, bucket)
        known = {backend.settings.secrets.access_key, *(old.policy.key_ids if old.policy else ())}
        for key_id in sorted(policy.key_ids - known):
            if not find_key(tx, key_id):
                raise malformed_policy(f"there is no access key {shown(key_id)}")
        if policy.is_public and old.block.block_public_policy:
            raise S3Error(ErrorCode.AccessDenied, f"bucket {bucket} blocks public policies")
        put_setting(tx, bucket, POLICY, text.encode())

    await backend.rules.change(commit)
    return Reply(204)


async def delete_policy(backend: Backend, request: Request) -> Reply:
    return await remove(backend, request.bucket, POLICY)


async def get_status(backend: Backend, request: Request) -> Reply:
    def is_public(session: Session) -> bool:
        find_bucket(session, request.bucket)
        policy = rules_of(session, request.bucket).policy
        return policy is not None and policy.is_public

    return xml_reply("PolicyStatus", leaf("IsPublic", await backend.catalog.lookup(is_public)))


async def get_block(backend: Backend, request: Request) -> Reply:
    absent = ErrorCode.NoSuchPublicAccessBlockConfiguration
    flags = json.decode(await stored(backend, request.bucket, PUBLIC_BLOCK, absent))
    return xml_reply("PublicAccessBlockConfiguration", *(leaf(*flag) for flag in flags.items()))


async def put_block(backend: Backend, request: Request) -> Reply:
    root = await Payload(request).document()
    flags = {flag.tag: (flag.text or "").strip().lower() for flag in root}
    if not flags or not set(flags.values()) <= {"true", "false"}:
        raise malformed("a public access block has one or more settings, each true or false")
    document = json.encode(convert(flags, PublicBlock, strict=False))
    await backend.rules.change(lambda tx: put_setting(tx, request.bucket, PUBLIC_BLOCK, document))
    return Reply(200)


async def delete_block(backend: Backend, request: Request) -> Reply:
    return await remove(backend, request.bucket, PUBLIC_BLOCK)
