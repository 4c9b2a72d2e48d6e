"""Running an ASGI application the way both services do."""

import asyncio
import gc
import hmac
import socket
import ssl
from typing import cast

import uvicorn
import uvloop  # noqa: F401  (uvicorn would load it late, and so once in every forked service)
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from services.config.settings import ServiceSettings
from services.errors import SetupError
from services.http.corked import Corked

KEEP_ALIVE_SECONDS = 75
SHUTDOWN_SECONDS = 3
BACKLOG = 1024
MAX_HEAD_BYTES = 256 * 1024
HEAD_SECONDS = 75
YOUNG_OBJECTS = 10_000
"""Between garbage collections. At the default of 700, they keep walking requests in flight."""


class BoundedHeads(HttpToolsProtocol):
    """Drops a connection whose request head has no end. The application never sees such a one."""

    _head_bytes: int | None = 0
    """None outside a head."""
    _head_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.transport = cast(asyncio.Transport, Corked(transport, self.loop))
        self._head_timer = self.loop.call_later(HEAD_SECONDS, transport.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._end_head()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # Bytes before the start of a head may be the last request's body.
        counts = self._head_bytes is not None
        super().data_received(data)
        if self._head_bytes is not None:
            self._head_bytes += len(data) if counts else 0
            if self._head_bytes > MAX_HEAD_BYTES:
                self.transport.abort()
            elif self._head_timer is None:
                self._head_timer = self.loop.call_later(HEAD_SECONDS, self.transport.abort)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._end_head()
        super().on_headers_complete()

    def _end_head(self) -> None:
        self._head_bytes = None
        if self._head_timer:
            self._head_timer.cancel()
            self._head_timer = None


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, OverflowError) as error:
        raise SetupError(f"cannot listen on {host} port {port}: {error}") from None


def serve(
    app: ASGIApp,
    settings: ServiceSettings,
    listener: socket.socket | None = None,
    protocol: type[BoundedHeads] = BoundedHeads,
) -> None:
    """Serve until SIGINT or SIGTERM, on `listener` or else on the settings' host and port."""
    config = uvicorn.Config(
        app,
        loop="uvloop",
        http=protocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=BACKLOG,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        ssl_certfile=settings.tls.cert,
        ssl_keyfile=settings.tls.key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        files = f"{settings.tls.cert} and {settings.tls.key}"
        raise SetupError(f"cannot use {files} as certificate and key: {error}") from None
    server = uvicorn.Server(config)
    gc.set_threshold(YOUNG_OBJECTS)
    server.run([listener or listen(settings.host, settings.port)])
    if not server.started:
        raise SetupError("the service did not start; its log says why")


def bears(authorization: bytes, secret: str) -> bool:
    """Whether an Authorization header carries `secret` as its bearer token, in constant time."""
    scheme, _, token = authorization.partition(b" ")
    return scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), secret.encode())
