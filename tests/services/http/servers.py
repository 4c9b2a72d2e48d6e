"""The services' HTTP server in a thread, with limits of a test's choosing."""

import asyncio
import hashlib
import json
import signal
import ssl
import threading
from contextlib import contextmanager

import trustme

from services.config.settings import Tls
from services.http.connection import Connection
from services.http.cycles import abort
from services.http.limits import Limits
from services.http.proxies import Proxies
from services.http.server import Server, listen
from tests.support.stores import wait_until
from tests.support.wire_http import Wire


class App:
    """`/refuse` answers at once, `/zeros/N` and `/abort/N` send N bytes, `/wait` waits for `go`.

    Any other path is answered with what was seen of the request, which is then `committed`.
    """

    def __init__(self):
        self.started, self.committed, self.left = [], [], []
        self.go = threading.Event()

    async def __call__(self, scope, receive, send):
        if scope["type"] == "lifespan":
            for _ in range(2):
                await send({"type": (await receive())["type"] + ".complete"})
            return
        path = scope["path"]
        self.started.append(path)
        if path == "/refuse":
            await _answer(send, 403, b"refused")
        elif path.startswith("/zeros/"):
            await _answer(send, 200, bytes(int(path[7:])))
        elif path.startswith("/abort/"):
            await send({"type": "http.response.start", "status": 200, "headers": []})
            await send({"type": "http.response.body", "body": bytes(9), "more_body": True})
            abort(send)
        else:
            while path == "/wait" and not self.go.is_set():
                await asyncio.sleep(0.01)
            await self._describe(scope, receive, send)

    async def _describe(self, scope, receive, send):
        digest, more = hashlib.md5(), True
        while more:
            if (message := await receive())["type"] == "http.disconnect":
                self.left.append(scope["path"])
                return
            digest.update(message["body"])
            more = message["more_body"]
        self.committed.append(scope["path"])
        seen = {name: scope[name] for name in ("method", "path", "scheme")}
        seen |= {"query": scope["query_string"].decode(), "client": scope["client"][0]}
        headers = {name.decode(): value.decode("latin-1") for name, value in scope["headers"]}
        seen |= {name: headers.get(name) for name in ("host", "content-type")}
        await _answer(send, 200, json.dumps(seen | {"md5": digest.hexdigest()}).encode())


async def _answer(send, status, body):
    headers = [(b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


class Running:
    def __init__(self, app, server, port, tls):
        self.app, self.server, self.port, self.tls = app, server, port, tls

    def connect(self, **options):
        return Wire(self.port, self.tls, **options)

    @property
    def connections(self):
        return list(self.server.server_state.connections)

    def wait_for_connections(self, count):
        wait_until(lambda: len(self.connections) == count, f"{count} connections", seconds=30)


@contextmanager
def serving(tls_folder=None, trusted=(), **limits):
    files, trust = _certify(tls_folder) if tls_folder else (Tls(), None)
    app, listener = App(), listen("127.0.0.1", 0)
    server = Server(app, listener, files, Connection, Limits(**limits), Proxies(trusted))
    running = Running(app, server, listener.getsockname()[1], trust)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield running
    finally:
        app.go.set()
        wait_until(lambda: server.started)
        server.handle_exit(signal.SIGTERM, None)
        thread.join()


def _certify(folder):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    both = folder / "both.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    return Tls(both, both), trust
