"""What a node answers, from the bytes on the connection to what `NodeClient` returns.

The input is a byte that picks the call, one that sets the size of the pieces, and the reply, in
which `LENGTH` stands for the length of its body. Only `NodeError` is raised, no call is left
waiting once the connection has closed, and a read that succeeds has the bytes that were summed.
"""

import asyncio
from contextlib import closing
from unittest.mock import patch

from msgspec import json, msgpack
from xxhash import xxh3_64_hexdigest

from services.config.settings import Tls
from services.errors import NodeError
from services.http import client as http_client
from services.http.client import MAX_BODY_BYTES
from services.protocol import wire
from services.protocol.chunk import ChunkName
from services.protocol.node_client import NodeClient
from services.traffic import Flow, Tally

WATCHED = ("services.http.client", "services.protocol.node_client")
WORDS = [
    b"\r\n",
    b"\r\n\r\n",
    b"content-length: ",
    b"connection: close\r\n",
    b"204",
    b"-1",
    b"\x91",
]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 4096, 2, MAX_BODY_BYTES + (4 << 20)

NAME, DATA = ChunkName(2, 0, 4), b"twelve bytes"
CHUNK = wire.ChunkRef(str(NAME), bytes(8))
STEP = wire.Step("n", 1, CHUNK, (0,))
TALLY = Tally([Flow("a", "n", 12)], 12)


class Settings:
    tls, links = Tls(), None


async def read(client):
    into = memoryview(bytearray(len(DATA)))
    await client.read("n", CHUNK, [(0, into[:5]), (5, into[5:])])
    return bytes(into)


def reply(status, body=b"", headers=()):
    lines = [f"HTTP/1.1 {status} X", "content-length: LENGTH", *map(": ".join, headers), "", ""]
    return "\r\n".join(lines).encode() + (body if type(body) is bytes else msgpack.encode(body))


SUMMED = (wire.CHECKSUM, xxh3_64_hexdigest(DATA)), (wire.TALLY, json.encode(TALLY).decode())
REBUILD = wire.Rebuild("job", STEP, str(NAME), bytes(16), 12, 12, 12)
REPORT = wire.Report("disk", "boot", 1, "peers", 2, 3, 5, False, 7, "/")
CALLS = [
    (read, reply(200, DATA, SUMMED)),
    (lambda c: c.put("n", NAME, [DATA]), reply(204, headers=[(wire.DISK, "disk")])),
    (lambda c: c.hello("n", wire.Hello(), 60), reply(200, REPORT)),
    (lambda c: c.rebuild(REBUILD), reply(200, wire.Rebuilt(bytes(8), "disk", TALLY))),
    (lambda c: c.describe("n", []), reply(200, [wire.Description(str(NAME), b"head")])),
    (lambda c: c.names("n", "", False), reply(200, wire.Listing([str(NAME)]))),
    (lambda c: c.check("n", wire.Check([], True)), reply(200, wire.Checked([str(NAME)], [], 0))),
]
WORDS += [reply(404, wire.Failure("absent", "it is gone", "n", str(NAME), TALLY))]


def seeds():
    return [bytes([number, 40]) + answer for number, (_, answer) in enumerate(CALLS)]


def check(data):
    call, _ = CALLS[int.from_bytes(data[:1]) % len(CALLS)]
    body = data[2:].partition(b"\r\n\r\n")[2]
    answer = data[2:].replace(b"LENGTH", b"%d" % len(body), 1)
    node = ScriptedNode(answer, step=1 + int.from_bytes(data[1:2]))
    client = NodeClient(Settings, "store", "secret")
    client.set_peers([wire.Peer("n", "http://127.0.0.1:1", "r", "c")])
    try:
        with (
            patch.object(http_client, "dial", node.dial),
            closing(asyncio.new_event_loop()) as loop,
        ):
            result = loop.run_until_complete(call(client))
    except NodeError as error:
        assert error.node
        assert "did not answer in" not in str(error) or b"did not answer in" in data
        return False
    finally:
        client.close()
        if node.failure:
            raise node.failure
    if call is read:
        assert body.startswith(result) and xxh3_64_hexdigest(result).encode() in data
    return True


class ScriptedNode(asyncio.Transport):
    """In place of a connection: it gives `answer`, `step` bytes at a time, and closes."""

    def __init__(self, answer, step):
        super().__init__()
        self.failure = None
        self._answer, self._step, self._closed = answer, step, False

    async def dial(self, factory, *_address):
        self._protocol = factory()
        self._protocol.connection_made(self)
        return self._protocol

    def writelines(self, _request):
        asyncio.get_running_loop().call_soon(self._send)

    def _send(self):
        rest = self._answer
        try:
            while rest and not self._closed:
                buffer = self._protocol.get_buffer(-1)
                count = min(len(buffer), len(rest), self._step)
                assert count, "the protocol offered no room"
                buffer[:count], rest = rest[:count], rest[count:]
                self._protocol.buffer_updated(count)
        except Exception as error:  # which the event loop would only log
            self.failure = error
        self._closed = True
        self._protocol.connection_lost(None)

    def abort(self):
        self._closed = True

    def is_closing(self):
        return self._closed

    def get_write_buffer_size(self):
        return 0
