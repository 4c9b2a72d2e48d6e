"""The keeper's HTTP routes, for those who have the node secret.

POST /v1/keeper/NODE/ACTION   kill, wipe, freeze or start; 204 when done
POST /v1/power-cut            node ids in, between spaces; 204 when all have died
POST /v1/grow                 a topology in; the same out, with every node's URLs
"""

import contextlib
import json
import socket
import ssl
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any

from rackstore.local.keeper import Keeper
from services.config.settings import Tls
from services.config.text_file import MAX_FILE_BYTES
from services.config.topology import Topology
from services.config.topology_file import RESERVED_ID, format_topology, parse_topology
from services.errors import SetupError
from services.http.server import bears

SILENCE_SECONDS = 2
"""The keeper answers one caller at a time, so it does not wait long for one."""


class Control:
    def __init__(
        self,
        keeper: Keeper,
        listener: socket.socket,
        secret: str,
        tls: Tls | None = None,
        grow: Callable[[Topology], Topology] | None = None,
    ) -> None:
        self.keeper, self.secret, self.grow = keeper, secret, grow
        self._listener = listener
        self._tls = server_context(tls) if tls and tls.cert else None
        listener.setblocking(False)
        keeper.watch(listener, self._answer)

    def _answer(self) -> None:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            connection, address = self._listener.accept()
            stack.enter_context(connection).settimeout(SILENCE_SECONDS)
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
                stack.enter_context(connection)
            _Request(connection, address, self)


def server_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.cert or "", tls.key)
    except OSError as error:
        files = f"{tls.cert} and {tls.key}"
        raise SetupError(f"cannot use {files} as certificate and key: {error}") from None
    return context


class _Request(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def __init__(self, connection: socket.socket, address: Any, control: Control) -> None:
        self._control = control
        super().__init__(connection, address, None)  # type: ignore[arg-type]

    def do_POST(self) -> None:
        authorization = self.headers.get("authorization", "").encode("latin-1")
        if not bears(authorization, self._control.secret):
            self._refuse(403, "the keeper needs the store's node secret")
            return
        try:
            match self.path.split("/"):
                case ["", "v1", "keeper", node, action] if self.command == "POST":
                    self._act(node, action)
                case ["", "v1", "power-cut"] if self.command == "POST":
                    self._cut_power(self._read_text().split())
                case ["", "v1", "grow"] if self.command == "POST" and self._control.grow:
                    grown = self._control.grow(parse_topology(self._read_text()))
                    self._reply(200, format_topology(grown).encode())
                case _:
                    self._refuse(404, "the keeper has no such route")
        except SetupError as error:
            self._refuse(400, str(error))
        except OSError as error:
            self._refuse(500, str(error))

    do_GET = do_PUT = do_DELETE = do_POST

    def log_message(self, format: str, *args: Any) -> None:
        """The coordinator logs the faults that it asks for."""

    def _act(self, node: str, action: str) -> None:
        keeper = self._control.keeper
        act = {
            "kill": keeper.kill,
            "wipe": keeper.wipe,
            "freeze": keeper.freeze,
            "start": keeper.start,
        }.get(action)
        if node == RESERVED_ID or node not in keeper.services:
            self._refuse(404, f"this keeper has no node {node[:64]!r}")
        elif act is None:
            self._refuse(404, "the actions are kill, wipe, freeze and start")
        else:
            act(keeper.services[node])
            self._reply(204, b"")

    def _cut_power(self, nodes: list[str]) -> None:
        keeper = self._control.keeper
        if unknown := [n for n in nodes if n == RESERVED_ID or n not in keeper.services]:
            self._refuse(404, f"this keeper has no node {unknown[0][:64]!r}")
        else:
            keeper.cut_power(keeper.services[node] for node in set(nodes))
            self._reply(204, b"")

    def _read_text(self) -> str:
        length = self.headers.get("content-length", "")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_FILE_BYTES):
            raise SetupError(f"the body needs a Content-Length of at most {MAX_FILE_BYTES}")
        return self.rfile.read(int(length)).decode(errors="replace")

    def _refuse(self, status: int, message: str) -> None:
        self._reply(status, json.dumps({"error": message}).encode())

    def _reply(self, status: int, body: bytes) -> None:
        self.send_response_only(status)
        self.send_header("connection", "close")
        if body:
            self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
