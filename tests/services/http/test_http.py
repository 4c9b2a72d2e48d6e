"""The small HTTP client, against a server that says exactly what each test tells it to."""

import asyncio
import re

import pytest
import uvloop

from services.config.settings import ServiceSettings
from services.errors import Unreachable
from services.http import client as http
from services.http.client import Endpoint
from services.protocol import wire
from services.protocol.node_client import NodeClient
from tests.storagenode.nodes import eventually

HANG_UP = None
EMPTY = b"HTTP/1.1 204 No Content\r\n\r\n"


def ok(body, headers=b""):
    return b"HTTP/1.1 200 OK\r\n%bContent-Length: %d\r\n\r\n%b" % (headers, len(body), body)


def buffers(*sizes):
    return [memoryview(bytearray(size)) for size in sizes]


class Scripted:
    """Each reply is a list of bytes to send, events to wait for, and perhaps HANG_UP."""

    def __init__(self, *replies):
        self.replies, self.requests = list(replies), []
        self.opened = self.closed = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self.endpoint = Endpoint(self.url, {"x-test": "1"}, None)
        return self

    async def __aexit__(self, *_):
        self.endpoint.close()
        self._server.close()
        await eventually(lambda: self.closed == self.opened)

    async def _serve(self, reader, writer):
        self.opened += 1
        try:
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                length = int(re.search(rb"content-length: (\d+)", head)[1])
                self.requests.append(head + await reader.readexactly(length))
                for act in self.replies.pop(0):
                    if act is HANG_UP:
                        return
                    if isinstance(act, asyncio.Event):
                        await act.wait()
                    else:
                        writer.write(act)
                        await writer.drain()
                        await asyncio.sleep(0.001)
        except (OSError, asyncio.IncompleteReadError):
            pass
        finally:
            writer.close()
            self.closed += 1


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_a_reply_split_anywhere_fills_the_buffers_on_one_connection(run):
    reply, large = ok(b"0123456789", b"X-Name: a: b\r\n"), bytes(range(256)) * 8192
    splits = [[reply[:at], reply[at:]] for at in range(1, len(reply))]

    async def exchange():
        async with Scripted(*splits, [ok(large)], [EMPTY]) as server:
            for _ in splits:
                into = buffers(3, 0, 7)
                answer = await server.endpoint.request("GET", "/", into=into)
                assert (b"".join(into), answer.headers["x-name"]) == (b"0123456789", "a: b")
            assert (await server.endpoint.request("GET", "/")).body == large
            parts = [b"ab", b"", memoryview(large)]
            assert (await server.endpoint.request("PUT", "/x", parts)).status == 204
            assert server.requests[-1].startswith(b"PUT /x HTTP/1.1\r\n")
            assert server.requests[-1].endswith(b"1\r\ncontent-length: 2097154\r\n\r\nab" + large)
            assert server.opened == 1

    run(exchange())


async def test_an_error_does_not_go_into_the_buffers():
    async with Scripted([b"HTTP/1.1 404 No\r\ncontent-length: 4\r\n\r\ngone"]) as server:
        into = buffers(4)
        reply = await server.endpoint.request("GET", "/", into=into)
        assert (reply.status, reply.body, into[0]) == (404, b"gone", bytes(4))


@pytest.mark.parametrize(
    "acts",
    [
        [ok(b"abcd")[:-1], HANG_UP],
        [ok(b"abc")],
        [ok(b"abcde")],
        [ok(b"abcd") + b"more"],
        [b"SSH-2.0-other\r\n\r\n"],
        [b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n"],
        [b"HTTP/1.1 500 No\r\ncontent-length: -1\r\n\r\n"],
        [b"HTTP/1.1 500 No\r\ncontent-length: 99999999999\r\n\r\n"],
        [b"x" * (http.MAX_HEAD_BYTES + 1)],
    ],
    ids=["cut", "short", "long", "extra", "alien", "chunked", "negative", "huge", "endless"],
)
async def test_a_bad_reply_is_an_error_and_is_not_asked_for_again(acts):
    async with Scripted([EMPTY], acts, [ok(b"next")]) as server:
        await server.endpoint.request("GET", "/")
        with pytest.raises(ConnectionError):
            await server.endpoint.request("GET", "/", into=buffers(4))
        assert (await server.endpoint.request("GET", "/")).body == b"next"
        assert server.opened == 2


async def test_only_a_reused_connection_that_says_nothing_is_retried():
    async with Scripted([HANG_UP], [EMPTY], [HANG_UP], [ok(b"again")]) as server:
        with pytest.raises(ConnectionError):
            await server.endpoint.request("GET", "/")
        await server.endpoint.request("GET", "/")
        assert (await server.endpoint.request("GET", "/")).body == b"again"
        assert server.opened == 3


async def test_connections_that_are_closing_or_old_are_not_reused(monkeypatch):
    async with Scripted([ok(b"", b"Connection: close\r\n")], [EMPTY], [EMPTY]) as server:
        await server.endpoint.request("GET", "/")
        await server.endpoint.request("GET", "/")
        monkeypatch.setattr(http, "MAX_IDLE_SECONDS", 0)
        await server.endpoint.request("GET", "/")
        assert server.opened == 3


async def test_a_cancelled_request_writes_no_more_to_its_buffers():
    go_on, into = asyncio.Event(), buffers(4)
    async with Scripted([ok(b"abcd")[:-2], go_on, b"cd"]) as server:
        request = asyncio.create_task(server.endpoint.request("GET", "/", into=into))
        await eventually(lambda: into[0] == b"ab\0\0")
        request.cancel()
        await asyncio.wait([request])
        go_on.set()
        await eventually(lambda: server.closed == 1)
    assert into[0] == b"ab\0\0"


async def test_a_request_that_outlives_its_endpoint_leaves_no_connection():
    go_on = asyncio.Event()
    async with Scripted([go_on, EMPTY]) as server:
        request = asyncio.create_task(server.endpoint.request("GET", "/"))
        await eventually(lambda: server.requests)
        server.endpoint.close()
        go_on.set()
        assert (await request).status == 204
        await eventually(lambda: server.closed == 1)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (ok(b"abcd", b"x-rackstore-checksum: 0000000000000000\r\n"), "damaged on its way"),
        (b"HTTP/1.1 502 No\r\ncontent-length: 6\r\n\r\n<html>", "other than the node protocol"),
    ],
    ids=["damaged", "alien"],
)
async def test_the_node_client_takes_nonsense_for_no_answer(tmp_path, reply, message):
    async with Scripted([reply]) as server:
        client = NodeClient(ServiceSettings(dir=tmp_path, port=0), "store", "secret")
        client.set_peers([wire.Peer("a", server.url, "rack", "cluster")])
        with pytest.raises(Unreachable, match=message):
            await client.read("a", wire.ChunkRef("name", bytes(8)), [(0, buffers(4)[0])])
        client.close()
