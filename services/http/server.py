"""Running an ASGI application the way both services do."""

import asyncio
import gc
import hmac
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FrameType

import uvicorn
import uvloop  # noqa: F401  (uvicorn would load it late, and so once in every forked service)
from starlette.types import ASGIApp

from services.config.settings import ServiceSettings, Tls
from services.errors import SetupError
from services.http.acceptor import Acceptor
from services.http.connection import Connection, ConnectionFactory
from services.http.cycles import Site
from services.http.descriptors import shares
from services.http.limits import Limits
from services.http.proxies import Proxies

SHUTDOWN_SECONDS = 3
BACKLOG = 4096
YOUNG_OBJECTS = 10_000
"""Between garbage collections. At the default of 700, they keep walking requests in flight."""


class Server(uvicorn.Server):
    """uvicorn's signals, lifespan and orderly stop, around connections of our own."""

    def __init__(
        self,
        app: ASGIApp,
        listener: socket.socket,
        tls: Tls,
        protocol: ConnectionFactory,
        limits: Limits,
        proxies: Proxies,
    ) -> None:
        super().__init__(_config(app, tls))
        self._site = Site(app, self.server_state, "https" if tls.cert else "http", limits, proxies)
        self._listener, self._protocol = listener, protocol
        self._wake: Callable[[], object] | None = None

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        self._acceptor = Acceptor(
            self._listener, self._site, self._protocol, self.config.ssl, shares().clients
        )

    async def main_loop(self) -> None:
        """Wakes once a second for the Date header. uvicorn's polls for signals ten times a second,
        which is much of what an idle node costs."""
        signalled = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, signalled.set)
        try:
            while not await self.on_tick(0):
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await signalled.wait()
        finally:
            self._wake = None

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        if wake := self._wake:
            wake()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._acceptor.close()
        await super().shutdown()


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
    protocol: ConnectionFactory = Connection,
    limits: Limits | None = None,
    proxies: Proxies | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM, on `listener` or else on the settings' host and port."""
    with listener or listen(settings.host, settings.port) as bound:
        server = Server(
            app, bound, settings.tls, protocol, limits or Limits(), proxies or Proxies()
        )
        gc.set_threshold(YOUNG_OBJECTS)
        gc.enable()
        server.run()
    if not server.started:
        raise SetupError("the service did not start; its log says why")


def bears(authorization: bytes, secret: str) -> bool:
    """Whether an Authorization header carries `secret` as its bearer token, in constant time."""
    scheme, _, token = authorization.partition(b" ")
    return scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), secret.encode())


def _config(app: ASGIApp, tls: Tls) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        loop="uvloop",
        http="httptools",
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        ssl_certfile=tls.cert,
        ssl_keyfile=tls.key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        files = f"{tls.cert} and {tls.key}"
        raise SetupError(f"cannot use {files} as certificate and key: {error}") from None
    return config
