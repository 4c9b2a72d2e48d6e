"""A bucket's cross-origin rules."""

from msgspec import json

from coordinator.namespace.settings import put_setting
from coordinator.s3.access.cors import MAX_CORS_BYTES, CorsRule, parse_cors
from coordinator.s3.access.rules import CORS
from coordinator.s3.backend import Backend
from coordinator.s3.errors import ErrorCode
from coordinator.s3.exchange import Reply, xml_reply
from coordinator.s3.operations.access.documents import remove, stored
from coordinator.s3.payload import Payload
from coordinator.s3.request import Request


async def get_cors(backend: Backend, request: Request) -> Reply:
    document = await stored(backend, request.bucket, CORS, ErrorCode.NoSuchCORSConfiguration)
    rules = json.decode(document, type=list[CorsRule])
    return xml_reply("CORSConfiguration", *(rule.as_xml() for rule in rules))


async def put_cors(backend: Backend, request: Request) -> Reply:
    document = json.encode(parse_cors(await Payload(request).document(MAX_CORS_BYTES)))
    await backend.rules.change(lambda tx: put_setting(tx, request.bucket, CORS, document))
    return Reply(200)


async def delete_cors(backend: Backend, request: Request) -> Reply:
    return await remove(backend, request.bucket, CORS)
