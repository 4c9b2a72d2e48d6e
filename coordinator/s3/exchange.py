"""One HTTP request and its answer on an ASGI connection.

A client that stops taking its answer is dropped by the server, which alone can see it take bytes.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import NamedTuple

from starlette.types import Receive, Send

from coordinator.s3.documents import MAX_DOCUMENT_BYTES, document
from coordinator.s3.errors import ErrorCode, S3Error
from services.http.client import Bytes
from services.http.cycles import abort

Headers = list[tuple[str, str]]

SLICE_BYTES = 512 * 1024
"""The most of a download that waits for a client outside the memory budget."""


class Reply(NamedTuple):
    status: int = 200
    headers: Sequence[tuple[str, str]] = ()
    body: bytes = b""


def xml_reply(name: str, *children: str, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    return Reply(200, [("content-type", "application/xml"), *headers], document(name, *children))


class ClientGone(Exception):
    """It closed the connection, or stopped taking its download."""


class Exchange:
    def __init__(self, receive: Receive, send: Send, request_id: str, stall_seconds: float) -> None:
        self.id = request_id
        self.status = 0
        """Of the answer, once it has begun."""
        self.gate: Callable[[int], Awaitable[None]] | None = None
        """Is given the answer's status first, and may hold the answer back or raise."""
        self.cors: Sequence[tuple[str, str]] = ()
        """Headers for whatever the answer turns out to be."""
        self._receive, self._send, self._stall_seconds = receive, send, stall_seconds

    async def body(self) -> AsyncIterator[bytes]:
        """The first read sends `100 Continue` to a client that waits for it."""
        more = True
        while more:
            try:
                async with asyncio.timeout(self._stall_seconds):
                    message = await self._receive()
            except TimeoutError:
                cause = f"no more of the body came for {self._stall_seconds:g} seconds"
                raise S3Error(ErrorCode.RequestTimeout, cause, [("connection", "close")]) from None
            if message["type"] != "http.request":
                raise ClientGone
            more = message.get("more_body", False)
            if piece := message.get("body"):
                yield piece

    async def skip_body(self) -> int:
        """Returns its size. A change that takes no body must not come of half a request either."""
        size_bytes = 0
        async for piece in self.body():
            if (size_bytes := size_bytes + len(piece)) > MAX_DOCUMENT_BYTES:
                raise S3Error(ErrorCode.MaxMessageLengthExceeded, "this request takes no body")
        return size_bytes

    async def reply(self, reply: Reply) -> None:
        status, headers, body = reply
        if status not in (204, 304):
            headers = [*headers, ("content-length", str(len(body)))]
        await self.answer(status, headers, body)

    async def answer(self, status: int, headers: Sequence[tuple[str, str]], body: Bytes) -> None:
        """As `reply`, with the length among the headers."""
        await self._start(status, headers)
        await self._send({"type": "http.response.body", "body": body})

    async def stream(
        self, status: int, headers: Headers, windows: AsyncIterator[memoryview]
    ) -> None:
        """A long answer, begun once its first window is there. After a later error, `abort`."""
        gone = asyncio.create_task(self._disconnection())
        try:
            async for window in windows:
                if not self.status:
                    await self._start(status, headers)
                await self._send_window(window, gone)
                del window  # its memory leaves the budget when the next is asked for
            await self._send({"type": "http.response.body", "body": b""})
        finally:
            gone.cancel()

    def abort(self) -> None:
        """Drop the connection, so that a body cut short cannot pass for a whole one."""
        abort(self._send)

    async def pass_gate(self, status: int) -> None:
        gate, self.gate = self.gate, None
        if gate:
            await gate(status)

    async def _start(self, status: int, headers: Sequence[tuple[str, str]]) -> None:
        await self.pass_gate(status)
        raw = [(name.encode(), value.encode("latin-1")) for name, value in (*headers, *self.cors)]
        raw.append((b"x-amz-request-id", self.id.encode()))
        self.status = status
        await self._send({"type": "http.response.start", "status": status, "headers": raw})

    async def _send_window(self, window: memoryview, gone: asyncio.Task[None]) -> None:
        for at in range(0, len(window), SLICE_BYTES):
            if gone.done():
                raise ClientGone
            piece = window[at : at + SLICE_BYTES]
            await self._send({"type": "http.response.body", "body": piece, "more_body": True})

    async def _disconnection(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
