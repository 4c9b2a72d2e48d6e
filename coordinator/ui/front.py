"""Serving the dashboard's files. They hold nothing of the store, so they need no credentials."""

from functools import cache
from pathlib import Path

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import Receive, Scope, Send
from xxhash import xxh3_64_hexdigest

ROOT = "/_ui/"

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With no policy allowed, the browser refuses every attempt to turn a string into markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "content-security-policy": "; ".join(_POLICY),
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}


async def dashboard(scope: Scope, receive: Receive, send: Send) -> None:
    await _answer(scope)(scope, receive, send)


def is_visit(scope: Scope) -> bool:
    """Whether a browser asks for a page, with no credentials in a header or in the query."""
    headers = Headers(scope=scope)
    bare = "authorization" not in headers and not scope["query_string"]
    return bare and scope["method"] in ("GET", "HEAD") and "text/html" in headers.get("accept", "")


async def to_dashboard(scope: Scope, receive: Receive, send: Send) -> None:
    await RedirectResponse(ROOT, 302, {"cache-control": "no-store"})(scope, receive, send)


def _answer(scope: Scope) -> Response:
    if scope["method"] not in ("GET", "HEAD"):
        return PlainTextResponse("the dashboard can only be read\n", 405, {"allow": "GET, HEAD"})
    if scope["path"] + "/" == ROOT:
        return RedirectResponse(ROOT, 308)
    path = _files().get(scope["path"].removeprefix(ROOT) or "index.html")
    if path is None:
        return PlainTextResponse("the dashboard has no such file\n", 404, _HEADERS)
    body = path.read_bytes()
    headers = {**_HEADERS, "etag": f'"{xxh3_64_hexdigest(body)}"'}
    if Headers(scope=scope).get("if-none-match") == headers["etag"]:
        return Response(None, 304, headers)
    return Response(body, 200, headers, _MEDIA_TYPES[path.suffix])


@cache
def _files() -> dict[str, Path]:
    """A request only picks among these: no path is ever made from it."""
    served = (path for path in _STATIC.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(_STATIC).as_posix(): path for path in served}
