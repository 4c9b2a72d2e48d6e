"""Bodies, replies and vanished callers, in raw ASGI."""

import asyncio
from collections import deque
from collections.abc import Coroutine, Sequence
from functools import cache
from typing import Any, TypeVar

import msgspec
from starlette.types import Message, Receive, Send

from services.errors import BadRequest, NodeError
from services.http import Bytes
from services.wire import MAX_MESSAGE_BYTES

T = TypeVar("T")
Headers = dict[bytes, bytes]

MSGPACK = "application/msgpack"
STALL_SECONDS = 30.0
"""How long a caller may send nothing in the middle of a body."""
_JOIN_BELOW_BYTES = 32 * 1024


class CallerLeft(NodeError):
    """Nobody is there to be answered."""

    kind, status = "abandoned", 400

    def __init__(self) -> None:
        super().__init__("the caller left")


def body_length(headers: Headers, limit_bytes: int) -> int:
    length = headers.get(b"content-length", b"")
    if not length.isdigit():
        raise BadRequest("the request needs a Content-Length")
    if int(length) > limit_bytes:
        raise BadRequest(f"the body has {int(length)} bytes, and {limit_bytes} is the most")
    return int(length)


async def receive_body(receive: Receive) -> list[bytes]:
    """The body in the parts in which it came."""
    parts = []
    try:
        async with asyncio.timeout(STALL_SECONDS) as stall:
            while True:
                message = await receive()
                if message["type"] != "http.request":
                    raise CallerLeft
                parts.append(message["body"])
                if not message["more_body"]:
                    return parts
                stall.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)
    except TimeoutError:
        raise BadRequest(f"no more of the body came for {STALL_SECONDS:g} s") from None


async def receive_message(headers: Headers, receive: Receive, kind: type[T]) -> T:
    body_length(headers, MAX_MESSAGE_BYTES)
    return decode_message(b"".join(await receive_body(receive)), kind)


def decode_message(body: bytes, kind: type[T]) -> T:
    try:
        message: T = _decoder(kind).decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadRequest(f"the body is not a {kind.__name__}: {str(error)[:200]}") from None
    except RecursionError:
        raise BadRequest(f"the {kind.__name__} is nested too deep") from None
    return message


@cache
def _decoder(kind: type) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind)


async def reply(
    send: Send, status: int, headers: Sequence[tuple[bytes, bytes]], parts: Sequence[Bytes] = ()
) -> None:
    await send({"type": "http.response.start", "status": status, "headers": headers})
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
            raise CallerLeft from None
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
