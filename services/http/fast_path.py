"""Answering plain requests straight from the connection, with no parser, task or ASGI cycle.

A service's many processes run on cold caches, so a request costs what code it touches. A request is
plain if it is written as `services.http.client` writes one, and is alone on its connection. Any
other, and any that its route declines, goes the usual way with every byte that it came with. So
does one whose body is slow. All limits and all refusals are therefore those of the usual way.
"""

import asyncio
import re
import socket
from collections.abc import Callable, Hashable, Sequence
from hmac import compare_digest
from http import HTTPStatus
from math import inf
from typing import Protocol

from msgspec import Struct

from services.budget import Budget, Grant
from services.http.client import Bytes
from services.http.connection import Connection
from services.http.cycles import Site
from services.http.limits import State

MAX_HEAD_BYTES = 16 * 1024
BODY_SECONDS = 1.0

_HEAD = re.compile(
    rb"(GET|PUT|POST) (/[\w/?=&:,-]*) HTTP/1\.1\r\n(.*?)content-length: (\d{1,9})\r\n\r\n", re.S
)
_FIELDS = re.compile(
    rb"(?:host: [\w.:\[\]-]+\r\n)?(?:(?:authorization|x-[a-z-]+): [!-~]++(?: [!-~]++)*\r\n){0,8}"
)
"""None of these bears on framing, or on what becomes of the connection."""
_STATUS_LINES = {s.value: f"HTTP/1.1 {s.value} {s.phrase}\r\n".encode() for s in HTTPStatus}

Headers = dict[bytes, bytes]


class Answer(Struct, frozen=True):
    status: int
    fields: bytes = b""
    """Header lines, each with its CRLF. But for a 204, Content-Length is one of them."""
    parts: Sequence[Bytes] = ()


Respond = Callable[[Answer], None]
Route = Callable[[bytes, Headers, list[Bytes], Respond], bool]
"""Takes the target, the headers and the body. It either responds once, now or later, on the event
loop, or returns False having changed nothing."""


class Routes(Protocol):
    @property
    def memory(self) -> Budget:
        """For bodies, until they are answered."""

    def admits(self, headers: Headers) -> bool:
        """Asked only when a connection's headers change."""

    def find(self, method: bytes, target: bytes) -> Route | None: ...


class _Arriving(Struct):
    route: Route
    target: bytes
    head: bytes
    body: list[Bytes]
    missing_bytes: int
    timer: asyncio.TimerHandle


class FastConnection(Connection):
    answers_half_closed = False
    """Callers give up by closing, and their work has to stop then."""

    def __init__(
        self, routes: Routes, site: Site, sock: socket.socket, on_lost: Callable[[], None]
    ) -> None:
        super().__init__(site, sock, on_lost)
        self._routes = routes
        self._admitted_fields = b""
        self._headers: Headers = {}
        self._arriving: _Arriving | None = None
        self._grant: Grant | None = None
        self._serving = False

    def data_received(self, data: bytes) -> None:
        if self._arriving:
            self._gather(self._arriving, data)
        elif self._serving:
            self._unparsed = bytes(self._unparsed) + data
            self._channel.hold_input(True)
        elif not self._begin(data):
            super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._arriving:
            self._arriving.timer.cancel()
            self._arriving = None
            self._release()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        if self._arriving:
            self._hand_over(self._arriving)
        if not self._serving:
            super().shutdown()

    def dispensable_from(self) -> float:
        return inf if self._serving or self._arriving else super().dispensable_from()

    def _state(self) -> tuple[State, Hashable]:
        return (State.SERVING, None) if self._serving or self._arriving else super()._state()

    def _begin(self, data: bytes) -> bool:
        """False if `data` is not the start of a request that is taken."""
        parser = self._parser
        if not parser or parser.in_head or self._unanswered or self.receiving:
            return False
        if self._site.crowded or self._cycles.flow.write_paused:
            return False
        if not (head := _HEAD.match(data, 0, MAX_HEAD_BYTES)):
            return False
        method, target, fields, digits = head.groups()
        length, end = int(digits), head.end()
        missing_bytes = end + length - len(data)
        route = self._routes.find(method, target)
        if not route or missing_bytes < 0:
            return False
        if not (fields and compare_digest(fields, self._admitted_fields)) and not self._admit(
            fields
        ):
            return False
        if not length:
            return self._serve(route, target, [])
        self._grant = self._routes.memory.take_spare(length)
        if not self._grant:
            return False
        body: list[Bytes] = [memoryview(data)[end:]]
        if not missing_bytes:
            return self._serve(route, target, body)
        timer = self._loop.call_later(BODY_SECONDS, self._give_up_waiting)
        self._arriving = _Arriving(route, target, data[:end], body, missing_bytes, timer)
        return True

    def _admit(self, fields: bytes) -> bool:
        if not _FIELDS.fullmatch(fields):
            return False
        headers = dict(split_fields(fields))
        if not self._routes.admits(headers):
            return False
        self._admitted_fields, self._headers = fields, headers
        return True

    def _gather(self, request: _Arriving, data: bytes) -> None:
        request.body.append(data)
        request.missing_bytes -= len(data)
        if request.missing_bytes > 0:
            return
        request.timer.cancel()
        self._arriving = None
        if request.missing_bytes or not self._serve(request.route, request.target, request.body):
            self._hand_over(request)

    def _give_up_waiting(self) -> None:
        if self._arriving:
            self._hand_over(self._arriving)

    def _hand_over(self, request: _Arriving) -> None:
        request.timer.cancel()
        self._arriving = None
        self._release()
        super().data_received(b"".join([request.head, *request.body]))

    def _serve(self, route: Route, target: bytes, body: list[Bytes]) -> bool:
        self._serving, is_taken = True, False
        try:
            is_taken = route(target, self._headers, body, self._respond)
        finally:
            if not is_taken:
                self._serving = False
                self._release()
        return is_taken

    def _respond(self, answer: Answer) -> None:
        self._serving = False
        self._requests += 1
        self._unserved_since = self._loop.time()
        if self._grant:
            self._release()
        last = self._site.stopping
        end = b"connection: close\r\n\r\n" if last else b"\r\n"
        self._channel.write_all([_STATUS_LINES[answer.status] + answer.fields + end, *answer.parts])
        if last and not self._channel.ended:
            self._finish()
        elif self._unparsed:
            self._parse(self._unparsed)

    def _release(self) -> None:
        if self._grant:
            self._grant.release()
            self._grant = None


def split_fields(fields: bytes) -> list[tuple[bytes, bytes]]:
    return [line.partition(b": ")[::2] for line in fields.splitlines()]
