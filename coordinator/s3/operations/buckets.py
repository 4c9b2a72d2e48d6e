"""Operations on buckets as wholes."""

from coordinator.catalog.rows import ENABLED, BucketRow
from coordinator.catalog.session import Session, Transaction
from coordinator.namespace import buckets
from coordinator.namespace.attributes import Pairs, unpack
from coordinator.namespace.removal import remove_bucket
from coordinator.namespace.versions.configuration import enable_object_lock, set_versioning
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, escape, leaf, owner, timestamp
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import header_value
from coordinator.s3.operations.tagging import MAX_BUCKET_TAGS, tags_in
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request
from coordinator.segments.codes import Pinned

MAX_BUCKETS_PER_PAGE = 10_000
WITH_LOCK = "x-amz-bucket-object-lock-enabled"


async def list_buckets(backend: Backend, request: Request) -> Reply:
    """A limited key sees only its own."""
    limit = request.number("max-buckets", MAX_BUCKETS_PER_PAGE)
    if not 1 <= limit <= MAX_BUCKETS_PER_PAGE:
        raise S3Error(ErrorCode.InvalidArgument, f"max-buckets is from 1 to {MAX_BUCKETS_PER_PAGE}")
    prefix, after = request.query.get("prefix"), request.query.get("continuation-token", "")
    region, rights = backend.settings.region, request.permit.caller.rights
    here = request.query.get("bucket-region", "") in ("", region)
    found = [
        (name, created)
        for name, created in await backend.catalog.read(buckets.bucket_names)
        if here and name > after and name.startswith(prefix or "") and rights.allow(name)
    ]
    entries = [
        branch(
            "Bucket",
            leaf("Name", name),
            leaf("CreationDate", timestamp(created)),
            leaf("BucketRegion", region),
        )
        for name, created in found[:limit]
    ]
    return xml_reply(
        "ListAllMyBucketsResult",
        owner(),
        branch("Buckets", *entries),
        leaf("ContinuationToken", found[limit - 1][0] if len(found) > limit else None),
        leaf("Prefix", prefix),
    )


async def create_bucket(backend: Backend, request: Request) -> Reply:
    """Any location is accepted: the store is in one place, whatever clients call it."""
    name, spec = request.bucket, request.headers.get("x-rackstore-code")
    buckets.require_bucket_name(name)
    tags = tags_in((await Payload(request).document()).iterfind("Tags/Tag"), MAX_BUCKET_TAGS)
    if spec == "":
        raise S3Error(ErrorCode.InvalidArgument, "x-rackstore-code names no code")
    if (lock := request.headers.get(WITH_LOCK, "false").lower()) not in ("true", "false"):
        raise S3Error(ErrorCode.InvalidArgument, f"{WITH_LOCK} is true or false")
    locked = lock == "true"
    row = await backend.catalog.lookup(lambda session: session.get(BucketRow, name))
    if row is None or spec or tags or locked:
        unsafe = request.headers.get("x-rackstore-allow-unsafe", "").lower() == "true"
        pinned = await backend.bucket_codes.fit(spec, unsafe or row is not None)
        await backend.catalog.write(lambda tx: _create(tx, name, pinned, bool(spec), tags, locked))
    return Reply(200, [("location", f"/{name}")])


def _create(
    tx: Transaction, name: str, pinned: Pinned, code_matters: bool, tags: Pairs, locked: bool
) -> None:
    existing = tx.get(BucketRow, name)
    if existing and tags and unpack(existing.attributes).tags != tags:
        cause = f"bucket {name} exists with other tags; PutBucketTagging changes them"
        raise S3Error(ErrorCode.BucketAlreadyOwnedByYou, cause)
    if existing and locked and not existing.object_lock:
        cause = f"bucket {name} exists without object lock; PutObjectLockConfiguration enables it"
        raise S3Error(ErrorCode.BucketAlreadyOwnedByYou, cause)
    buckets.create_bucket(tx, name, pinned, code_matters)
    if tags and not existing:
        buckets.tag_bucket(tx, name, tags)
    if locked and not existing:
        set_versioning(tx, name, ENABLED)
        enable_object_lock(tx, name)


async def head_bucket(backend: Backend, request: Request) -> Reply:
    pinned = await backend.catalog.lookup(lambda session: code_of(backend, session, request.bucket))
    return Reply(200, [("x-amz-bucket-region", backend.settings.region), code_header(pinned)])


async def delete_bucket(backend: Backend, request: Request) -> Reply:
    while not await backend.catalog.write(lambda tx: remove_bucket(tx, request.bucket)):
        pass
    return Reply(204)


async def get_location(backend: Backend, request: Request) -> Reply:
    await backend.catalog.lookup(lambda session: buckets.find_bucket(session, request.bucket))
    region = backend.settings.region
    return xml_reply("LocationConstraint", "" if region == "us-east-1" else escape(region))


def code_of(backend: Backend, session: Session, bucket: str) -> Pinned:
    """The code that the bucket's new data gets."""
    return backend.codes.load(session, buckets.find_bucket(session, bucket).code)


def code_header(pinned: Pinned) -> tuple[str, str]:
    return "x-rackstore-code", header_value(pinned.code.name, "x-rackstore-code")
