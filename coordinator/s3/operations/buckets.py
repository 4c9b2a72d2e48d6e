"""Operations on buckets as wholes."""

from coordinator.catalog.rows import BucketRow
from coordinator.catalog.session import Session
from coordinator.namespace import buckets
from coordinator.namespace.removal import remove_bucket
from coordinator.s3.backend import Backend
from coordinator.s3.documents import branch, escape, leaf, owner, timestamp
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.headers import header_value
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request
from coordinator.segments.codes import Pinned

MAX_BUCKETS_PER_PAGE = 10_000


async def list_buckets(backend: Backend, request: Request) -> Reply:
    """A limited key sees only its own."""
    limit = request.number("max-buckets", MAX_BUCKETS_PER_PAGE)
    if not 1 <= limit <= MAX_BUCKETS_PER_PAGE:
        raise S3Error(ErrorCode.InvalidArgument, f"max-buckets is from 1 to {MAX_BUCKETS_PER_PAGE}")
    prefix, after = request.query.get("prefix"), request.query.get("continuation-token", "")
    found = [
        (name, created)
        for name, created in await backend.catalog.read(buckets.bucket_names)
        if name > after and name.startswith(prefix or "") and request.rights.allow(name)
    ]
    entries = [
        branch("Bucket", leaf("Name", name), leaf("CreationDate", timestamp(created)))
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
    await Payload(request).document("CreateBucketConfiguration")
    if spec == "":
        raise S3Error(ErrorCode.InvalidArgument, "x-rackstore-code names no code")
    row = await backend.catalog.lookup(lambda session: session.get(BucketRow, name))
    if row is None or spec:
        unsafe = request.headers.get("x-rackstore-allow-unsafe", "").lower() == "true"
        pinned = await backend.bucket_codes.fit(spec, unsafe or row is not None)
        await backend.catalog.write(lambda tx: buckets.create_bucket(tx, name, pinned, bool(spec)))
    return Reply(200, [("location", f"/{name}")])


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


async def get_versioning(backend: Backend, request: Request) -> Reply:
    """The answer for a bucket that never had versions."""
    await backend.catalog.lookup(lambda session: buckets.find_bucket(session, request.bucket))
    return xml_reply("VersioningConfiguration")


def code_of(backend: Backend, session: Session, bucket: str) -> Pinned:
    """The code that the bucket's new data gets."""
    return backend.codes.load(session, buckets.find_bucket(session, bucket).code)


def code_header(pinned: Pinned) -> tuple[str, str]:
    return "x-rackstore-code", header_value(pinned.code.name, "x-rackstore-code")
