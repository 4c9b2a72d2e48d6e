"""One HTTP request and its answer, as the server's ASGI application sees it."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from starlette.types import Message, Scope


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    """The path, and any query."""
    headers: Mapping[str, str]
    body: bytes = b""
    cut_short: bool = False
    """The caller leaves halfway through the body."""

    def scope(self) -> Scope:
        path, _, query = self.target.partition("?")
        headers = [(name.encode(), value.encode()) for name, value in self.headers.items()]
        return {
            "type": "http",
            "http_version": "1.1",
            "scheme": "http",
            "method": self.method,
            "path": path,
            "raw_path": path.encode(),
            "query_string": query.encode(),
            "headers": [*headers, (b"content-length", b"%d" % len(self.body))],
        }


@dataclass
class Answer:
    status: int = 0
    headers: dict[str, str] = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray)
    whole: bool = False


class Exchange:
    """Its `receive` and `send` are used within the server's process."""

    def __init__(self, request: Request) -> None:
        self.answer = Answer()
        self._request, self._body_taken = request, False
        self._caller_left = asyncio.Event()

    def disconnect(self) -> None:
        self._caller_left.set()

    async def receive(self) -> Message:
        body, cut_short = self._request.body, self._request.cut_short
        if not self._body_taken:
            self._body_taken = True
            part = body[: len(body) // 2] if cut_short else body
            return {"type": "http.request", "body": part, "more_body": cut_short}
        if not cut_short:
            await self._caller_left.wait()
        return {"type": "http.disconnect"}

    async def send(self, message: Message) -> None:
        answer = self.answer
        if message["type"] == "http.response.start":
            answer.status = message["status"]
            answer.headers = {name.decode(): value.decode() for name, value in message["headers"]}
        else:
            answer.body += message.get("body", b"")
            answer.whole = not message.get("more_body")
