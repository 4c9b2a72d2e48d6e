"""A node transport that calls ASGI applications in this process, with no sockets."""

import asyncio
from dataclasses import dataclass

from services.http.client import Reply


class MemoryNetwork:
    def __init__(self):
        self.apps = {}
        """By URL. Any other refuses connections."""

    def transport(self, url, headers, tls):
        """A `TransportFactory`."""
        return _Transport(self.apps, url, headers)


@dataclass
class _Transport:
    apps: dict
    url: str
    headers: dict

    async def request(self, method, path, body=(), into=()):
        if self.url not in self.apps:
            raise ConnectionRefusedError(f"nothing listens at {self.url}")
        content = b"".join(body)
        path, _, query = path.partition("?")
        headers = self.headers | {"content-length": str(len(content))}
        scope = {
            "type": "http",
            "method": method,
            "path": path,
            "query_string": query.encode(),
            "headers": [(name.encode(), value.encode()) for name, value in headers.items()],
        }
        reply = await _call(self.apps[self.url], scope, content)
        if reply.status != 200 or not into:
            return reply
        if len(reply.body) != sum(map(len, into)):
            raise ConnectionError("the reply's body is not as long as asked for")
        rest = memoryview(reply.body)
        for buffer in into:
            buffer[:], rest = rest[: len(buffer)], rest[len(buffer) :]
        return reply._replace(body=bytearray())

    def close(self):
        pass


async def _call(app, scope, content):
    """As over a socket, a caller that gives up is a disconnect, and does not cancel the app."""
    incoming, start, body = asyncio.Queue(), {}, bytearray()
    incoming.put_nowait({"type": "http.request", "body": content, "more_body": False})

    async def send(message):
        if message["type"] == "http.response.start":
            start.update(message)
        else:
            body.extend(message["body"])

    try:
        await asyncio.shield(app(scope, incoming.get, send))
    finally:
        incoming.put_nowait({"type": "http.disconnect"})
    headers = {name.decode(): value.decode() for name, value in start["headers"]}
    return Reply(start["status"], headers, body)
