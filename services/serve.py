"""Running an ASGI application the way both services do."""

import hmac
import socket
import ssl

import uvicorn
import uvloop  # noqa: F401  (uvicorn would load it late, and so once in every forked service)
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from services.errors import SetupError
from services.settings import ServiceSettings

KEEP_ALIVE_SECONDS = 75
SHUTDOWN_SECONDS = 3
BACKLOG = 1024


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
    protocol: type[HttpToolsProtocol] = HttpToolsProtocol,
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
    server.run([listener or listen(settings.host, settings.port)])
    if not server.started:
        raise SetupError("the service did not start; its log says why")


def bears(authorization: bytes, secret: str) -> bool:
    """Whether an Authorization header carries `secret` as its bearer token, in constant time."""
    scheme, _, token = authorization.partition(b" ")
    return scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), secret.encode())
