"""uvicorn's request cycle, which speaks ASGI for one request and writes its answer.

It is no public part of uvicorn. tests/services/http/test_assumptions.py holds what is relied on.
"""

import asyncio
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast
from urllib.parse import unquote

from starlette.types import ASGIApp, Send
from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import RequestResponseCycle as Cycle
from uvicorn.server import ServerState

from services.http.channel import Channel
from services.http.framing import FORWARDED, BadFraming, Head
from services.http.limits import Limits
from services.http.proxies import Proxies

__all__ = ["Cycle", "Cycles", "Site", "abort", "disconnect", "keep_body", "send_continue"]

_LOGGER = logging.getLogger("uvicorn.error")
_ASGI = {"version": "3.0", "spec_version": "2.3"}


@dataclass
class Site:
    """What all connections of a server share."""

    app: ASGIApp
    state: ServerState
    scheme: str
    limits: Limits
    proxies: Proxies
    crowded: bool = False
    """Clients are waiting for a descriptor, so each answer is its connection's last."""
    stopping: bool = False


class Cycles:
    """Makes and starts those of one connection."""

    def __init__(
        self, site: Site, channel: Channel, sock: socket.socket, on_answer: Callable[[], None]
    ) -> None:
        self._site, self._on_answer = site, on_answer
        self._app: Any = site.app
        self._transport = cast(asyncio.Transport, channel)
        self.flow = FlowControl(self._transport)
        self._loop = asyncio.get_running_loop()
        try:
            self._server, self._client = sock.getsockname()[:2], sock.getpeername()[:2]
        except OSError:  # it has left already
            self._server = self._client = None

    @cached_property
    def _from_proxy(self) -> bool:
        return self._client is not None and self._site.proxies.trusts(self._client[0])

    def make(self, head: Head, keep_alive: bool) -> Cycle:
        site, path = self._site, head.path.decode()
        scope: Any = {
            "type": "http",
            "asgi": _ASGI,
            "http_version": head.version,
            "server": self._server,
            "client": self._client,
            "scheme": site.scheme,
            "method": head.method,
            "root_path": "",
            "path": unquote(path) if "%" in path else path,
            "raw_path": head.path,
            "query_string": head.query,
            "headers": head.headers,
        }
        if not FORWARDED.isdisjoint(head.noted) and self._from_proxy:
            site.proxies.restore(scope, head.noted)
        return Cycle(
            scope=scope,
            transport=self._transport,
            flow=self.flow,
            logger=_LOGGER,
            access_logger=_LOGGER,
            access_log=False,
            default_headers=site.state.default_headers,
            message_event=asyncio.Event(),
            expect_100_continue=head.expects_continue,
            keep_alive=keep_alive,
            on_response=self._on_answer,
        )

    def start(self, cycle: Cycle) -> None:
        tasks = self._site.state.tasks
        task = self._loop.create_task(cycle.run_asgi(self._app))
        task.add_done_callback(tasks.discard)
        tasks.add(task)

    def refuse(self, error: BadFraming) -> None:
        """Answer in the application's place."""
        body = f"{error}\n".encode()
        lines = [
            b"HTTP/1.1 %d %b" % (error.status, error.status.phrase.encode()),
            *(b"%b: %b" % header for header in self._site.state.default_headers),
            b"content-type: text/plain; charset=utf-8",
            b"content-length: %d" % len(body),
            b"connection: close",
        ]
        self._transport.write(b"\r\n".join([*lines, b"", body]))


def keep_body(cycle: Cycle, part: bytes) -> None:
    """A part that is alone when the application asks for it is never copied."""
    if not cycle.body:
        cycle.body = cast(bytearray, part)
    elif isinstance(cycle.body, bytearray):
        cycle.body += part
    else:
        cycle.body = bytearray().join((cycle.body, part))


def send_continue(cycle: Cycle) -> None:
    """Without waiting for the application to ask for the body."""
    cycle.waiting_for_100_continue = False
    cycle.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")


def disconnect(cycle: Cycle) -> None:
    """Its application hears that the client has left, and what it sends goes nowhere."""
    if not cycle.response_complete:
        cycle.disconnected, cycle.waiting_for_100_continue = True, False
        cycle.message_event.set()


def abort(send: Send) -> None:
    """Drop the connection that `send` answers on. ASGI has no word for this."""
    cycle = getattr(send, "__self__", None)
    if isinstance(cycle, Cycle) and not cycle.disconnected:
        disconnect(cycle)
        cycle.transport.abort()
