"""The object API as an ASGI application: route, answer, count."""

import itertools
import logging
import secrets
from functools import cache, partial

from prometheus_client import Counter, Histogram
from starlette.types import Receive, Scope, Send

from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.rows import BucketRow
from coordinator.metrics import Metrics
from coordinator.s3.access.cors import cors_headers, preflight
from coordinator.s3.access.gate import discreet
from coordinator.s3.backend import Backend
from coordinator.s3.documents import document, leaf, printable
from coordinator.s3.errors import ErrorCode, as_s3_error
from coordinator.s3.exchange import ClientGone, Exchange, Reply
from coordinator.s3.request import Request, is_virtual_host
from coordinator.s3.routes import route
from services.logs import log

__all__ = ["S3Front", "is_virtual_host"]

CLIENT_GONE = 499
"""The status that is counted, as nginx does, when the client left before the answer ended."""
_READING = ("GET", "HEAD")
_OF_THE_CATALOG = (404, 409, 412, 416)
"""The refusals that tell what the catalog holds."""
_METHODS = ("GET", "PUT", "HEAD", "DELETE", "POST")


class S3Front:
    def __init__(self, backend: Backend, metrics: Metrics) -> None:
        self._backend, self._metrics = backend, metrics
        self._ids = itertools.count(secrets.randbits(62))
        self._meters = cache(self._new_meters)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        backend = self._backend
        started = backend.clock.monotonic()
        stall_seconds = backend.settings.tuning.stall_seconds
        exchange = Exchange(receive, send, f"{next(self._ids):016X}", stall_seconds)
        request = None
        try:
            request = Request(scope, exchange, backend.settings.domain)
            if reply := await _serve(backend, request):
                await exchange.reply(reply)
            status = exchange.status
        except ClientGone:
            status = CLIENT_GONE
            exchange.abort()
        except Exception as error:
            status = await _fail(scope, exchange, request, error)
        method = scope["method"] if scope["method"] in _METHODS else "other"
        requests, seconds = self._meters(method, status)
        requests.inc()
        seconds.observe(backend.clock.monotonic() - started)

    def _new_meters(self, method: str, status: int) -> tuple[Counter, Histogram]:
        metrics = self._metrics
        return metrics.requests.labels(method, status), metrics.request_seconds.labels(method)


async def _serve(backend: Backend, request: Request) -> Reply | None:
    rules = await backend.rules.of(request.bucket)
    if request.method == "OPTIONS" and (rules.cors or _may_be_a_browsers(request)):
        return preflight(rules.cors, request.headers)
    if rules.cors:
        request.exchange.cors = cors_headers(rules.cors, request.method, request.headers)
    handler = await route(backend, request, rules)
    if request.method not in _READING:
        await backend.log.require_holders()
    request.exchange.gate = partial(_make_durable, backend.log, request)
    if _has_unread_body(request):
        await request.exchange.skip_body()
    return await handler(backend, request)


async def _make_durable(commits: CommitLog, request: Request, status: int) -> None:
    """No answer tells of a commit that the loss of the catalog could undo."""
    if status < 400 and request.method not in _READING:
        await commits.confirm(request.bucket)
    elif status < 400 or status in _OF_THE_CATALOG:
        if request.bucket:
            await commits.confirm_seen(request.bucket, request.key)
        else:
            await commits.confirm_listed(BucketRow)


def _may_be_a_browsers(request: Request) -> bool:
    """A preflight has no credentials, though the URL that it asks about may be presigned."""
    return "origin" in request.headers or "Signature=" in request.query_string


def _has_unread_body(request: Request) -> bool:
    """Whether it comes with a body that its operation would not wait for."""
    headers = request.headers
    if headers.get("content-length", "0") == "0" and "transfer-encoding" not in headers:
        return False
    return request.method == "DELETE" or (request.method == "POST" and "uploads" in request.query)


async def _fail(scope: Scope, exchange: Exchange, request: Request | None, error: Exception) -> int:
    """Answer with the error, or cut short an answer that has begun. Returns the error's status."""
    try:
        await exchange.pass_gate(as_s3_error(error).code.status)
    except Exception as later:
        error = later
    refusal = discreet(request, as_s3_error(error)) if request else as_s3_error(error)
    code, path = refusal.code, scope["raw_path"][:1024].decode("latin-1")
    client, _ = scope.get("client") or ("", 0)
    about = {"id": exchange.id, "client": client, "method": scope["method"], "path": path}
    if code is ErrorCode.InternalError:
        try:
            raise error  # The trace is of the error being handled, which may be an earlier one.
        except Exception:
            log("request failed", logging.ERROR, trace=True, **about, error=repr(error))
    elif code is ErrorCode.ServiceUnavailable:
        log("request cannot be served", logging.WARNING, **about, cause=str(error))
    if exchange.status:
        exchange.abort()
        return code.status
    body = document(
        "Error",
        leaf("Code", code.name),
        leaf("Message", printable(str(refusal))),
        leaf("Resource", path),
        leaf("RequestId", exchange.id),
    )
    headers = [("content-type", "application/xml"), *refusal.headers]
    await exchange.reply(Reply(code.status, headers, body))
    return code.status
