"""Opening a connection, such that a failure's errno tells a shortage here from a fault there."""

import asyncio
import encodings.idna  # noqa: F401  (or every forked service would load it for its first lookup)
import errno
import os
import socket
import ssl
from collections.abc import Callable
from typing import Any, TypeVar

from services.http.descriptors import is_shortage

P = TypeVar("P", bound=asyncio.BaseProtocol)

SILENCE_SECONDS = 30
"""A connection ends once the other host has acknowledged nothing for this long, or has kept its
window shut. So it must not be shorter than the time that a chunk's PUT may take."""


async def dial(protocol: Callable[[], P], host: str, port: int, tls: ssl.SSLContext | None) -> P:
    """The event loop would merge the errors of a host's addresses into one without an errno."""
    loop = asyncio.get_running_loop()
    try:
        addresses = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except socket.gaierror:
        # A resolver that cannot open its files says that the name is unknown.
        socket.socket().close()
        raise
    errors: list[OSError] = []
    for family, _, _, _, address in addresses:
        sock = None
        try:
            sock = socket.socket(family, socket.SOCK_STREAM)
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _end_on_silence(sock)
            await loop.sock_connect(sock, address)
        except BaseException as error:
            if sock:
                sock.close()
            if not isinstance(error, OSError):
                raise
            errors.append(_explained(error, family, address))
        else:
            name = host if tls else None
            _, made = await loop.create_connection(
                protocol, sock=sock, ssl=tls, server_hostname=name
            )
            return made
    raise next(filter(is_shortage, errors), errors[0])


def _end_on_silence(sock: socket.socket) -> None:
    """A change of address, or a firewall that forgets, kills a connection without a reset.

    Both hosts go on answering heartbeats, so only the request's own time limit would notice.
    """
    probe_seconds = max(1, SILENCE_SECONDS // 3)
    options = {
        "TCP_USER_TIMEOUT": SILENCE_SECONDS * 1000,  # Linux alone has it
        "TCP_KEEPIDLE": probe_seconds,
        "TCP_KEEPALIVE": probe_seconds,  # the same, on macOS
        "TCP_KEEPINTVL": probe_seconds,
        "TCP_KEEPCNT": 2,
    }
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in options.items():
        if hasattr(socket, name):
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _explained(error: OSError, family: int, address: Any) -> OSError:
    """EADDRNOTAVAIL means no free port, which passes, or no address to send from, which lasts."""
    if error.errno != errno.EADDRNOTAVAIL:
        return OSError(error.errno, os.strerror(error.errno)) if error.errno else error
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(address)  # sends nothing, and takes no TCP port
    except OSError as cause:
        if cause.errno == errno.EADDRNOTAVAIL or not is_shortage(cause):
            return ConnectionError(f"this host has no address from which to reach {address[0]}")
    return error
