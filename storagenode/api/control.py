"""The routes that carry messages rather than symbols."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from fastapi import FastAPI, Request, Response
from msgspec import msgpack
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from services.clock import Clock
from services.errors import BadRequest
from services.protocol import wire
from services.protocol.chunk import ChunkName
from storagenode.api.exchange import MSGPACK, receive_message, while_connected
from storagenode.api.heartbeat import Heartbeat
from storagenode.disk.checks import check_chunks, describe_chunks
from storagenode.disk.store import ChunkStore
from storagenode.execution.rebuild import Rebuilder
from storagenode.execution.received import Received
from storagenode.faults.player import FaultPlayer
from storagenode.metrics import Metrics

T = TypeVar("T")
Endpoint = Callable[[Request], Awaitable[Response]]

HEALTH = "/_api/health"
METRICS = "/_api/metrics"
FAULTS = "/v1/faults"


def operator_api(metrics: Metrics, stop: Callable[[], Awaitable[None]]) -> FastAPI:
    """Health and metrics. `stop` follows the last request."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await stop()

    async def health(_: Request) -> Response:
        return Response(b'{"status":"ok"}', media_type="application/json")

    async def scrape(_: Request) -> Response:
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    api = FastAPI(openapi_url=None, redirect_slashes=False, lifespan=lifespan)
    api.add_route(HEALTH, health)
    api.add_route(METRICS, scrape)
    return api


def control_routes(
    store: ChunkStore,
    heartbeat: Heartbeat,
    rebuilder: Rebuilder,
    received: Received,
    faults: FaultPlayer | None,
    clock: Clock,
    metrics: Metrics,
) -> dict[tuple[str, str], Endpoint]:
    """By method and path. Without `faults`, there is no route that sets them."""

    async def hello(request: Request) -> Response:
        return _answer(await heartbeat.answer(await _message(request, wire.Hello)))

    async def rebuild(request: Request) -> Response:
        message = await _message(request, wire.Rebuild)
        return _answer(await while_connected(request.receive, rebuilder.rebuild(message)))

    async def pulled(request: Request) -> Response:
        return _answer(received.of(request.query_params.get("job", "")))

    async def check(request: Request) -> Response:
        message = await _message(request, wire.Check)
        checked = await while_connected(request.receive, check_chunks(store, message, clock))
        metrics.hot.disk_read_bytes += checked.disk_read_bytes
        return _answer(checked)

    async def describe(request: Request) -> Response:
        names = await _names(request)
        await store.require_folder()
        return _answer(await store.in_thread(describe_chunks, store, names))

    async def delete(request: Request) -> Response:
        await store.delete(await _names(request))
        return Response(status_code=204)

    async def chunks(request: Request) -> Response:
        query = request.query_params
        after, catalog = query.get("after", ""), query.get("catalog", "0")
        if catalog not in ("0", "1"):
            raise BadRequest("catalog is 0 or 1")
        return _answer(wire.Listing(await store.names(after, catalog == "1")))

    async def records(request: Request) -> Response:
        after = request.query_params.get("after", "0")
        if not (after.isascii() and after.isdigit() and len(after) < 20):
            raise BadRequest("after is the number of a commit")
        return _answer(await store.in_thread(store.appender.records_after, int(after)))

    routes: dict[tuple[str, str], Endpoint] = {
        ("POST", "/v1/hello"): hello,
        ("POST", "/v1/rebuild"): rebuild,
        ("GET", "/v1/received"): pulled,
        ("POST", "/v1/check"): check,
        ("POST", "/v1/describe"): describe,
        ("POST", "/v1/delete"): delete,
        ("GET", "/v1/chunks"): chunks,
        ("GET", "/v1/log"): records,
    }
    if faults:

        async def set_faults(request: Request) -> Response:
            await faults.play(await _message(request, wire.Faults))
            return Response(status_code=204)

        routes["POST", FAULTS] = set_faults
    return routes


async def _message(request: Request, kind: type[T]) -> T:
    return await receive_message(request.scope, request.receive, kind)


async def _names(request: Request) -> list[ChunkName]:
    return [ChunkName.parse(name) for name in (await _message(request, wire.Names)).names]


def _answer(message: object) -> Response:
    return Response(msgpack.encode(message), media_type=MSGPACK)
