"""What services/http relies on in uvicorn and httptools, which neither promises.

Run this folder before raising their caps in pyproject.toml.
"""

import asyncio
import http.client
import inspect
import re

import httptools
import pytest
import uvicorn
from uvicorn.server import ServerState

from services.http.cycles import Cycles, Site, abort, disconnect, keep_body
from services.http.framing import Head
from services.http.limits import Limits
from services.http.proxies import Proxies
from tests.services.http.servers import serving
from tests.support.wire_http import H2C, head

START = {"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"1")]}
BODY = {"type": "http.response.body", "body": b"x"}


class Recorded:
    """All that a cycle may use of a channel, and all that `Cycles` uses of a socket."""

    def __init__(self):
        self.calls = []
        for name in ("write", "close", "abort", "pause_reading", "resume_reading", "answered"):
            setattr(self, name, lambda *arguments, name=name: self.calls.append((name, *arguments)))
        self.is_closing = lambda: False
        self.getsockname = self.getpeername = lambda: ("127.0.0.1", 1)


def new_cycle(expects_continue=False):
    channel, site = Recorded(), Site(None, ServerState(), "http", Limits(), Proxies())
    cycles = Cycles(site, channel, channel, channel.answered)
    request = Head("PUT", b"/", b"", "1.1", [], True, expects_continue, {})
    return cycles.make(request, keep_alive=True), channel.calls


async def test_a_cycle_has_the_fields_that_connections_read_and_set():
    cycle, _ = new_cycle()
    expected = {
        "body": bytearray(),
        "more_body": True,
        "keep_alive": True,
        "waiting_for_100_continue": False,
        "response_started": False,
        "response_complete": False,
        "disconnected": False,
    }
    assert {name: vars(cycle)[name] for name in expected} == expected


async def test_keep_alive_may_be_changed_until_the_answer_and_closing_comes_before_the_callback():
    cycle, calls = new_cycle()
    cycle.keep_alive = False
    await cycle.send(START)
    assert cycle.response_started and not cycle.response_complete
    await cycle.send(BODY)
    reply_head = b"HTTP/1.1 200 OK\r\ncontent-length: 1\r\nconnection: close\r\n\r\n"
    assert calls == [("write", reply_head), ("write", b"x"), ("close",), ("answered",)]
    assert cycle.response_complete


async def test_receiving_sends_100_continue_resumes_reading_and_takes_the_body():
    cycle, calls = new_cycle(expects_continue=True)
    cycle.flow.pause_reading()
    cycle.body += b"abc"
    cycle.message_event.set()
    assert await cycle.receive() == {"type": "http.request", "body": b"abc", "more_body": True}
    assert calls[1:] == [("write", b"HTTP/1.1 100 Continue\r\n\r\n"), ("resume_reading",)]
    assert not cycle.body and not cycle.waiting_for_100_continue


@pytest.mark.parametrize("parts", [[b"abc"], [b"a", b"b", b"c"]])
async def test_a_body_may_be_bytes_and_is_then_not_copied(parts):
    cycle, _ = new_cycle()
    for part in parts:
        keep_body(cycle, part)
    cycle.message_event.set()
    body = (await cycle.receive())["body"]
    assert (type(body), body, body is parts[0]) == (bytes, b"abc", len(parts) == 1)
    assert not cycle.body


async def test_a_disconnected_cycle_wakes_and_leaves_the_connection_alone():
    cycle, calls = new_cycle(expects_continue=True)
    receiving = asyncio.create_task(cycle.receive())
    disconnect(cycle)
    assert await receiving == {"type": "http.disconnect"}

    async def app(scope, receive, send):
        await send(START)
        await send(BODY)
        abort(send)

    await cycle.run_asgi(app)
    assert calls == []


def test_an_application_can_drop_its_connection_through_send():
    with serving() as server, server.connect() as wire:
        wire.send(head("GET", "/abort/9"))
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            wire.answer()


def test_the_server_asks_nothing_new_of_connections():
    asked = set(re.findall(r"\bconnection\.(\w+)\(", inspect.getsource(uvicorn.Server)))
    with serving() as server, server.connect() as wire:
        wire.send(head("GET", "/a"))
        assert "date" in wire.answer().headers
        assert server.server.servers == [], "uvicorn listens on no port of its own"
        assert not server.server.config.timeout_lame_duck, "which alone calls `retire`"
    assert asked == {"shutdown", "retire"}


def test_httptools_ends_an_upgrade_request_before_its_body_and_says_where():
    events, request = [], head("PUT", "/", "Content-Length: 3", *H2C)

    class Callbacks:
        def on_body(self, body):
            events.append(body)

        def on_message_complete(self):
            events.append("end")

    with pytest.raises(httptools.HttpParserUpgrade) as caught:
        httptools.HttpRequestParser(Callbacks()).feed_data(request + b"abc")
    assert (events, caught.value.args) == (["end"], (len(request),))
