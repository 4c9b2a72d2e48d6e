"""Bodies, replies and vanished callers, in raw ASGI."""

import asyncio
from collections import deque
from collections.abc import Coroutine, Sequence
from typing import TypeVar, cast

import msgspec
from starlette.types import Message, Receive, Scope, Send

from services.errors import BadRequest, NodeError
from services.http.client import Bytes
from services.http.fast_path import Answer, FastConnection, Headers, split_fields
from services.protocol.wire import MAX_MESSAGE_BYTES

T = TypeVar("T")

MSGPACK = "application/msgpack"
STALL_SECONDS = 30.0
"""How long a caller may send nothing in the middle of a body."""
_JOIN_BELOW_BYTES = 32 * 1024
_DIRECT_PARTS = "rackstore.body_parts"


class CallerLeft(NodeError):
    """Nobody is there to be answered."""

    kind, status = "abandoned", 400


class DirectBodies(FastConnection):
    """Hands a body's parts straight to `receive_body`, from when that is waiting for them.

    On their way through `receive`, each would be copied twice and would pause the socket.
    """

    def on_body(self, body: bytes) -> None:
        parts = cast(Scope, self.receiving.scope).get(_DIRECT_PARTS) if self.receiving else None
        if parts is None:
            super().on_body(body)
        else:
            parts.append(body)


def body_length(headers: Headers, limit_bytes: int) -> int:
    length = headers.get(b"content-length", b"")
    if not length.isdigit():
        raise BadRequest("the request needs a Content-Length")
    if int(length) > limit_bytes:
        raise BadRequest(f"the body has {int(length)} bytes, and {limit_bytes} is the most")
    return int(length)


async def receive_body(scope: Scope, receive: Receive) -> list[bytes]:
    """The body in the parts in which it came. The caller has checked its length."""
    earlier: list[bytes] = []
    direct: list[bytes] = []
    scope[_DIRECT_PARTS] = direct
    try:
        while True:
            count = len(direct)
            try:
                async with asyncio.timeout(STALL_SECONDS):
                    message = await receive()
            except TimeoutError:
                if len(direct) > count:
                    continue
                raise BadRequest(f"no more of the body came for {STALL_SECONDS:g} s") from None
            if message["type"] != "http.request":
                raise CallerLeft("the caller left")
            earlier.append(message["body"])
            if not message["more_body"]:
                return earlier + direct
    finally:
        del scope[_DIRECT_PARTS]


async def receive_message(scope: Scope, receive: Receive, kind: type[T]) -> T:
    body_length(dict(scope["headers"]), MAX_MESSAGE_BYTES)
    return decode_message(b"".join(await receive_body(scope, receive)), kind)


def decode_message(body: Bytes, kind: type[T]) -> T:
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadRequest(f"the body is not a {kind.__name__}: {str(error)[:200]}") from None
    except RecursionError:
        raise BadRequest(f"the {kind.__name__} is nested too deep") from None


async def reply(send: Send, answer: Answer) -> None:
    headers, parts = split_fields(answer.fields), answer.parts
    await send({"type": "http.response.start", "status": answer.status, "headers": headers})
    for part in parts[:-1]:
        await send({"type": "http.response.body", "body": part, "more_body": True})
    await send({"type": "http.response.body", "body": parts[-1] if parts else b""})


def coalesce(parts: Sequence[Bytes], size_bytes: int) -> Sequence[Bytes]:
    """Small parts cost more to send one by one than to copy."""
    if len(parts) > 1 and size_bytes < len(parts) * _JOIN_BELOW_BYTES:
        return [b"".join(parts)]
    return parts


async def while_connected(
    receive: Receive, work: Coroutine[None, None, T], overheard: deque[Message] | None = None
) -> T:
    """Do `work`, unless the caller leaves first. Any body that comes goes to `overheard`."""

    async def watch() -> None:
        while (message := await receive())["type"] != "http.disconnect":
            if overheard is not None:
                overheard.append(message)
        task.cancel()

    task, watcher = asyncio.create_task(work), asyncio.create_task(watch())
    try:
        return await task
    except asyncio.CancelledError:
        if watcher.done():
            raise CallerLeft("the caller left") from None
        raise
    finally:
        watcher.cancel()


async def hold(receive: Receive, wait: Coroutine[None, None, None]) -> Receive:
    """Put a request off until `wait` is over. Returns what to receive its body from."""
    overheard: deque[Message] = deque()
    await while_connected(receive, wait, overheard)

    async def replay() -> Message:
        return overheard.popleft() if overheard else await receive()

    return replay
