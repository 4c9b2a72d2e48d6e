"""A small HTTP/1.1 client for talking to nodes, and to nothing else.

General clients copy a body two or three times and spend most of a small request on features
that nodes do not use. This one sends the caller's buffers as they are and receives straight
into the caller's memory. It relies on every reply having a Content-Length.
"""

import asyncio
import ssl
import time
from collections.abc import Sequence
from typing import cast
from urllib.parse import urlsplit

from msgspec import Struct

from services.clock import Clock
from services.http.descriptors import is_shortage, shares
from services.http.dialing import dial

HEAD_BUFFER_BYTES = 16 * 1024
MAX_HEAD_BYTES = 1024 * 1024
MAX_BODY_BYTES = 32 * 1024 * 1024
"""Of a reply for which the caller has given no buffers."""
MAX_IDLE_SECONDS = 60
"""Below the servers' keep-alive time, so that a connection is not reused as it closes."""
MAX_IDLE_CONNECTIONS = 32
"""To one server."""

Bytes = bytes | memoryview


class Reply(Struct, frozen=True):
    status: int
    headers: dict[str, str]
    body: bytearray
    """Empty if the body went into the caller's buffers."""


class _Connection(asyncio.BufferedProtocol):
    """One request at a time."""

    def __init__(self) -> None:
        self.closed = False
        self.answered = False
        self.idle_since = 0.0
        self._buffer = memoryview(bytearray(HEAD_BUFFER_BYTES))
        self._head = b""
        self._into: Sequence[memoryview] = ()
        self._unfilled: list[memoryview] = []  # the next to fill is last
        self._reply: Reply | None = None
        self._done: asyncio.Future[Reply] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._loop = asyncio.get_running_loop()

    def exchange(self, request: list[Bytes], into: Sequence[memoryview]) -> asyncio.Future[Reply]:
        self.answered, self._into = False, into
        self._done = self._loop.create_future()
        self._transport.writelines(request)
        return self._done

    def close(self) -> None:
        """After this, nothing more is written to the caller's buffers."""
        self.closed, self._unfilled, self._into = True, [], ()
        self._transport.abort()

    @property
    def reusable(self) -> bool:
        if self.closed or self._transport.is_closing():
            return False
        return not self._transport.get_write_buffer_size()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        closed = f"the connection closed ({exc})" if exc else "the connection closed"
        self._fail(exc if exc and is_shortage(exc) else ConnectionError(closed))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._unfilled[-1] if self._unfilled else self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.answered = True
        if self._done is None or self._done.done():
            self.close()
            return
        if self._reply:
            self._advance(nbytes)
        else:
            try:
                self._read_head(nbytes)
            except (ValueError, IndexError) as error:
                self._fail(ConnectionError(f"the reply is malformed: {error}"))
                self.close()
                return
        if self._reply and not self._unfilled:
            self._done.set_result(self._reply)
            self._done, self._reply, self._into = None, None, ()

    def _read_head(self, count: int) -> None:
        self._head += self._buffer[:count]
        end = self._head.find(b"\r\n\r\n")
        if end < 0:
            if len(self._head) > MAX_HEAD_BYTES:
                raise ValueError("its head is too long")
            return
        lines = self._head[:end].decode("latin-1").split("\r\n")
        rest, self._head = memoryview(self._head)[end + 4 :], b""
        status, headers = int(lines[0][9:12]), {}
        for line in lines[1:]:
            name, _, value = line.partition(": ")
            headers[name.lower()] = value
        length = 0 if status == 204 else int(headers.get("content-length", "no length"))
        if status == 200 and self._into:
            if length != sum(map(len, self._into)):
                raise ValueError("its body is not as long as asked for")
            body, targets = bytearray(), self._into
        elif length > MAX_BODY_BYTES:
            raise ValueError("its body is too long")
        else:
            body = bytearray(length)
            targets = [memoryview(body)]
        self._unfilled = list(filter(len, reversed(targets)))
        while rest:
            count = min(len(rest), len(self._unfilled[-1]))
            self._unfilled[-1][:count], rest = rest[:count], rest[count:]
            self._advance(count)
        self._reply = Reply(status, headers, body)

    def _advance(self, count: int) -> None:
        target = self._unfilled.pop()
        if count < len(target):
            self._unfilled.append(target[count:])

    def _fail(self, error: Exception) -> None:
        if self._done and not self._done.done():
            self._done.set_exception(error)


class Pool:
    """Makes endpoints whose idle connections together keep to their share of descriptors."""

    def __init__(self, clock: Clock = time) -> None:
        self._clock, self._capacity = clock, shares().idle
        self._idle: dict[_Connection, list[_Connection]] = {}
        """Oldest first, each with the list of its endpoint that holds it."""

    def __call__(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> "Endpoint":
        return Endpoint(url, headers, tls, self)

    def keep(self, connection: _Connection, idle: list[_Connection]) -> None:
        connection.idle_since = self._clock.monotonic()
        idle.append(connection)
        self._idle[connection] = idle
        if len(self._idle) > self._capacity:
            self.trim(self._capacity)

    def take(self, idle: list[_Connection]) -> _Connection | None:
        while idle:
            connection = idle.pop()
            del self._idle[connection]
            idle_seconds = self._clock.monotonic() - connection.idle_since
            if connection.reusable and idle_seconds < MAX_IDLE_SECONDS:
                return connection
            connection.close()
        return None

    def trim(self, count: int) -> None:
        while len(self._idle) > count:
            oldest = next(iter(self._idle))
            self._idle.pop(oldest).remove(oldest)
            oldest.close()


class Endpoint:
    """Kept-alive connections to one server. Failures are `OSError`; the caller sets timeouts."""

    def __init__(
        self,
        url: str,
        headers: dict[str, str],
        tls: ssl.SSLContext | None,
        pool: Pool | None = None,
    ) -> None:
        parts = urlsplit(url)
        secure = parts.scheme == "https"
        self.url = url
        self._pool = pool or Pool()
        self._host = parts.hostname or ""
        self._port = parts.port or (443 if secure else 80)
        self._tls = (tls or ssl.create_default_context()) if secure else None
        self._headers = "".join(
            f"{name}: {value}\r\n" for name, value in {"host": parts.netloc, **headers}.items()
        )
        self._idle: list[_Connection] = []
        self._closed = False

    async def request(
        self, method: str, path: str, body: Sequence[Bytes] = (), into: Sequence[memoryview] = ()
    ) -> Reply:
        """Send the parts of `body` as one. A 200's body fills `into` exactly, if that is given."""
        length = sum(map(len, body))
        head = f"{method} {path} HTTP/1.1\r\n{self._headers}content-length: {length}\r\n\r\n"
        request = [head.encode(), *body]
        if connection := self._pool.take(self._idle):
            try:
                return await self._exchange(connection, request, into)
            except OSError:
                # The server may have restarted since this connection was last used.
                if connection.answered:
                    raise
        try:
            connection = await dial(_Connection, self._host, self._port, self._tls)
        except OSError as error:
            if is_shortage(error):
                self._pool.trim(0)
            raise
        return await self._exchange(connection, request, into)

    def close(self) -> None:
        """Requests under way may finish, and their connections are closed then."""
        self._closed = True
        while connection := self._pool.take(self._idle):
            connection.close()

    async def _exchange(
        self, connection: _Connection, request: list[Bytes], into: Sequence[memoryview]
    ) -> Reply:
        if connection.closed:
            raise ConnectionError("the connection closed")
        try:
            reply = await connection.exchange(request, into)
        except BaseException:
            connection.close()
            raise
        keep = connection.reusable and reply.headers.get("connection") != "close"
        if keep and not self._closed and len(self._idle) < MAX_IDLE_CONNECTIONS:
            self._pool.keep(connection, self._idle)
        else:
            connection.close()
        return reply
