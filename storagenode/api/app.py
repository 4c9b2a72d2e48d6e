"""The node's ASGI application: who may ask, which route answers, and how failures are told."""

import logging
from collections.abc import Awaitable, Callable, Mapping

from fastapi import FastAPI, Request, Response
from msgspec import msgpack
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from services.config.settings import metrics_token
from services.errors import BadRequest, NodeError, Refused
from services.http.fast_path import Answer, Headers
from services.http.server import bears
from services.logs import log
from services.protocol import wire
from storagenode.api.control import FAULTS, HEALTH, METRICS, Endpoint
from storagenode.api.exchange import MSGPACK, CallerLeft, hold, reply
from storagenode.api.transfers import CHUNK_PREFIX, Transfers
from storagenode.faults.player import FaultPlayer
from storagenode.metrics import Metrics

Route = Callable[[Scope, Headers, Receive, Send], Awaitable[None]]

_TO, _FROM = wire.TO.encode(), wire.FROM.encode()
_FAILURE_FIELDS = f"content-length: %d\r\ncontent-type: {MSGPACK}\r\n".encode()


class NodeApp:
    def __init__(
        self,
        node: str,
        store_id: str,
        secret: str,
        operator: FastAPI,
        control: Mapping[tuple[str, str], Endpoint],
        transfers: Transfers,
        faults: FaultPlayer | None,
        metrics: Metrics,
    ) -> None:
        self._node, self._secret, self._faults, self._metrics = node, secret, faults, metrics
        self._address = f"{store_id}/{node}".encode()
        self._api = operator
        for kind in (NodeError, OSError, HTTPException, Exception):
            self._api.add_exception_handler(kind, self._on_error)
        routes: dict[tuple[str, str], tuple[str, Route]] = {
            ("GET", CHUNK_PREFIX): ("read", transfers.read),
            ("PUT", CHUNK_PREFIX): ("put", transfers.put),
            ("POST", "/v1/steps"): ("step", transfers.step),
            ("POST", "/v1/log"): ("append", transfers.append),
            ("GET", "/v1/ping"): ("ping", transfers.ping),
        }
        routes |= {key: ("control", _answering(endpoint)) for key, endpoint in control.items()}
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (path := scope["path"]) == HEALTH:
            await self._api(scope, receive, send)
            return
        headers: Headers = dict(scope["headers"])
        key = scope["method"], CHUNK_PREFIX if path.startswith(CHUNK_PREFIX) else path
        label, route = self._routes.get(key) or ("control", self._pass_on)
        try:
            if path == METRICS:
                self._authorise_scrape(headers)
            else:
                self.authorise(headers)
            self._metrics.hot.requests[label] += 1
            if self._faults and path not in (FAULTS, METRICS):
                caller = headers.get(_FROM, b"").decode(errors="replace")
                if self._faults.hinders(caller):
                    receive = await hold(receive, self._faults.admit(caller))
            await route(scope, headers, receive, send)
        except Exception as error:
            if scope.get("app"):
                raise  # FastAPI has answered already, and passes it on to be logged.
            await reply(send, self.failure(scope["method"], path, error))

    def authorise(self, headers: Headers) -> None:
        self._require_secret(headers)
        if headers.get(_TO) != self._address:
            wanted = headers.get(_TO, b"nobody")[:200].decode(errors="replace")
            raise Refused(f"the request is for {wanted}, and this is {self._address.decode()}")

    def failure(self, method: str, path: str, cause: Exception) -> Answer:
        """Count, log and tell the exception that is being handled. Any thread may call it."""
        request = f"{method} {path[:200]}"
        if isinstance(cause, NodeError):
            error, status = cause, cause.status
        elif isinstance(cause, HTTPException):
            error, status = BadRequest(f"a node has no route {request}"), cause.status_code
        else:
            log("unexpected error", logging.ERROR, trace=True, request=request)
            error = NodeError(f"node {self._node} failed: {cause!r}")
            status = error.status
        self._metrics.failures.labels(error.kind).inc()
        if not isinstance(error, CallerLeft):
            log("request failed", request=request, kind=error.kind, cause=str(error))
        # Whoever is refused may have reached the wrong node, and knows best whom it meant.
        node = error.node or ("" if isinstance(error, Refused) else self._node)
        failure = wire.Failure(error.kind, str(error), node, error.chunk, error.tally)
        body = msgpack.encode(failure)
        return Answer(status, _FAILURE_FIELDS % len(body), [body])

    def _authorise_scrape(self, headers: Headers) -> None:
        if not bears(headers.get(b"authorization", b""), metrics_token(self._secret)):
            self._require_secret(headers)

    def _require_secret(self, headers: Headers) -> None:
        if not bears(headers.get(b"authorization", b""), self._secret):
            raise Refused("the request does not bear this store's node secret")

    async def _pass_on(self, scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        await self._api(scope, receive, send)

    async def _on_error(self, request: Request, error: Exception) -> Response:
        answer = self.failure(request.method, request.scope["path"], error)
        return Response(b"".join(answer.parts), answer.status, media_type=MSGPACK)


def _answering(endpoint: Endpoint) -> Route:
    async def route(scope: Scope, headers: Headers, receive: Receive, send: Send) -> None:
        response = await endpoint(Request(scope, receive))
        await response(scope, receive, send)

    return route
