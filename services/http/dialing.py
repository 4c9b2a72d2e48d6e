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
