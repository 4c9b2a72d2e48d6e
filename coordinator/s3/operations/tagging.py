"""Tags on objects and on buckets."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from coordinator.catalog.session import Transaction
from coordinator.namespace.attributes import Pairs, unpack
from coordinator.namespace.buckets import find_bucket, tag_bucket
from coordinator.namespace.errors import shown
from coordinator.namespace.objects import find_object, set_tags
from coordinator.s3.backend import Backend
from coordinator.s3.documents import Shape, branch, leaf, malformed, printable, required_text
from coordinator.s3.errors import ErrorCode, S3Error
from coordinator.s3.exchange import Headers, Reply, xml_reply
from coordinator.s3.headers import conditions_of
from coordinator.s3.operations.versions.answers import version_header
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request, query_pairs

MAX_OBJECT_TAGS, MAX_BUCKET_TAGS = 10, 50
MAX_NAME_LENGTH, MAX_VALUE_LENGTH = 128, 256

TAG = Shape("Tag", "Key", "Value", repeats=True)
TAGGING = Shape("Tagging", Shape("TagSet", TAG))


async def get_object_tags(backend: Backend, request: Request) -> Reply:
    found = await backend.catalog.lookup(
        lambda s: find_object(s, request.bucket, request.key, request.version)
    )
    return _tag_set(unpack(found.row.attributes).tags, version_header(found))


async def put_object_tags(backend: Backend, request: Request) -> Reply:
    tags = await _tags_in_body(request, MAX_OBJECT_TAGS)
    return Reply(200, await _tag_object(backend, request, tags))


async def delete_object_tags(backend: Backend, request: Request) -> Reply:
    return Reply(204, await _tag_object(backend, request, ()))


async def get_bucket_tags(backend: Backend, request: Request) -> Reply:
    row = await backend.catalog.lookup(lambda session: find_bucket(session, request.bucket))
    if not (tags := unpack(row.attributes).tags):
        raise S3Error(ErrorCode.NoSuchTagSet, f"bucket {row.name} has no tags")
    return _tag_set(tags)


async def put_bucket_tags(backend: Backend, request: Request) -> Reply:
    tags = await _tags_in_body(request, MAX_BUCKET_TAGS)
    await backend.catalog.write(lambda tx: tag_bucket(tx, request.bucket, tags))
    return Reply(204)


async def delete_bucket_tags(backend: Backend, request: Request) -> Reply:
    await backend.catalog.write(lambda tx: tag_bucket(tx, request.bucket, ()))
    return Reply(204)


def tags_in_header(request: Request) -> Pairs:
    text = request.headers.get("x-amz-tagging")
    return _checked(query_pairs(text), MAX_OBJECT_TAGS) if text else ()


def tags_in(tag_set: Iterable[Element], limit: int) -> Pairs:
    tags = [(required_text(tag, "Key"), required_text(tag, "Value")) for tag in tag_set]
    return _checked(tags, limit)


async def _tag_object(backend: Backend, request: Request, tags: Pairs) -> Headers:
    conditions = conditions_of(request.headers)

    def commit(tx: Transaction) -> Headers:
        found = find_object(tx, request.bucket, request.key, request.version)
        conditions.require_all(found.row)
        set_tags(tx, found, tags)
        return version_header(found)

    return await backend.catalog.write(commit)


async def _tags_in_body(request: Request, limit: int) -> Pairs:
    tag_set = (await Payload(request).document()).find("TagSet")
    if tag_set is None:
        raise malformed("the body is not a Tagging document with a TagSet")
    return tags_in(tag_set, limit)


def _checked(tags: Sequence[tuple[str, str]], limit: int) -> Pairs:
    if len(tags) > limit:
        raise S3Error(ErrorCode.InvalidTag, f"there may be {limit} tags, not {len(tags)}")
    if len(dict(tags)) < len(tags):
        raise S3Error(ErrorCode.InvalidTag, "two tags have the same key")
    for name, value in tags:
        if not 1 <= len(name) <= MAX_NAME_LENGTH or len(value) > MAX_VALUE_LENGTH:
            raise S3Error(
                ErrorCode.InvalidTag,
                f"tag {shown(name)}: a key has 1 to {MAX_NAME_LENGTH} characters, "
                f"and a value at most {MAX_VALUE_LENGTH}",
            )
        if printable(name + value) != name + value:
            raise S3Error(ErrorCode.InvalidTag, f"tag {shown(name)} has a control character")
    return tuple(sorted(tags))


def _tag_set(tags: Pairs, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    entries = [branch("Tag", leaf("Key", name), leaf("Value", value)) for name, value in tags]
    return xml_reply("Tagging", branch("TagSet", *entries), headers=headers)
