"""The FastAPI application behind /_api, with its one check of credentials."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from coordinator.admin.gauges import Gauges
from coordinator.admin.status import Health
from coordinator.errors import StoreError
from services.http.server import bears

OPEN_PATHS = ("/_api/health", "/_api/ready", "/_api/docs")
METRICS_PATH = "/_api/metrics"
MAX_BODY_BYTES = 4 * 1024 * 1024


def admin_api(
    routers: Iterable[APIRouter],
    health: Health,
    starting: Callable[[], bool],
    gauges: Gauges,
    metrics_token: str,
) -> ASGIApp:
    """It checks no credentials: serve it `guarded`."""
    api = FastAPI(
        title="Rackstore admin API",
        version="1",
        description="Every route but health, ready and docs needs `Authorization: Bearer TOKEN`.",
        openapi_url="/_api/docs",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    for router in routers:
        api.include_router(router, prefix="/_api/v1")

    @api.get("/_api/health", name="health")
    async def liveness() -> dict[str, bool]:
        """Liveness only. While it waits for its first answers, it adds `starting`."""
        return {"alive": True, "starting": True} if starting() else {"alive": True}

    @api.get("/_api/ready")
    async def ready(response: Response) -> dict[str, bool]:
        """For load balancers: 200 if this coordinator can serve, and otherwise 503."""
        if not (is_ready := await health.is_ready()):
            response.status_code = 503
        return {"ready": is_ready}

    @api.get(METRICS_PATH, response_class=Response)
    async def metrics() -> Response:
        """In Prometheus's text format. It also takes the metrics token."""
        return Response(await gauges.scrape(), media_type=CONTENT_TYPE_LATEST)

    @api.get("/_api/v1/metrics-token")
    async def get_metrics_token() -> dict[str, str]:
        """The token that opens /_api/metrics on coordinators and nodes, and nothing else."""
        return {"token": metrics_token}

    handler: Callable[[Request, Exception], Awaitable[Response]] = _explain
    for kind in (StoreError, HTTPException, RequestValidationError):
        api.add_exception_handler(kind, handler)
    return api


def guarded(api: ASGIApp, token: str, metrics_token: str) -> ASGIApp:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        refusal = _refusal(
            scope, [token, metrics_token] if scope["path"] == METRICS_PATH else [token]
        )
        await (refusal or api)(scope, receive, send)

    return guard


def _refusal(scope: Scope, tokens: list[str]) -> Response | None:
    headers = dict(scope["headers"])
    authorization = headers.get(b"authorization", b"")
    if scope["path"] not in OPEN_PATHS and not any(bears(authorization, each) for each in tokens):
        message = "the admin API needs the store's token, as Authorization: Bearer TOKEN"
        return JSONResponse({"error": message}, 401, {"www-authenticate": "Bearer"})
    if b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
        message = f"a request needs a Content-Length of at most {MAX_BODY_BYTES} bytes"
        return JSONResponse({"error": message}, 413)
    return None


def _invalid(error: Any) -> str:
    """A field goes by its own name, without the `body` or `query` that it came in."""
    name = ".".join(map(str, error["loc"][1:])) if error["type"] != "json_invalid" else ""
    if error["type"] == "literal_error":
        return f"{name} must be {error['ctx']['expected']}, not {str(error['input'])[:80]!r}"
    return f"{name or 'the body'}: {error['msg']}"


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        status, message = 400, _invalid(error.errors()[0])
    elif isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
        if status == 404 and request.scope["path"].startswith("/_api/v1/faults"):
            message = "faults are not allowed here: the coordinator runs without --allow-faults"
    else:
        status, message = getattr(error, "status", 500), str(error)
    return JSONResponse({"error": message.encode(errors="replace").decode()}, status)
