"""A request is read as it was meant, or refused. Only a whole one reaches its end."""

import json
import re
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.http.framing import MAX_FIELDS, MAX_HEAD_BYTES, MAX_TARGET_BYTES, RequestParser
from tests.services.http.servers import serving
from tests.support.stores import MIB, wait_until
from tests.support.wire_http import (
    CHUNKED,
    H2C,
    Request,
    bodies,
    head,
    odd_forms,
    pieces_of,
    seeded,
)

requests = st.builds(
    Request,
    st.sampled_from(["PUT", "POST", "GET", "DELETE"]),
    st.sampled_from(["/a", "/a%20b/c?d=e&f", "//a://b?c?d"]),
    st.sampled_from([(), ("Content-Type: text/plain",)]),
    bodies,
)


@pytest.fixture(scope="module")
def server():
    with serving() as running:
        yield running


class Recorder:
    def __init__(self, pieces):
        self.whole, parser = [], RequestParser(self)
        for piece in pieces:
            while piece:
                piece = parser.feed(piece)

    def on_head(self, head):
        self._head, self._body = head, b""

    def on_body(self, body):
        self._body += body

    def on_end(self):
        head = self._head
        kind = dict(head.headers).get(b"content-type")
        self.whole.append((head.method, head.path, head.query, kind, self._body))


@settings(seeded, max_examples=60)
@given(st.lists(requests.filter(lambda r: len(r.body) < 100), min_size=1, max_size=2), st.data())
def test_a_stream_cut_at_any_byte_yields_its_requests_and_none_early(sent, data):
    forms = [data.draw(odd_forms(request)) for request in sent]
    stream, expected = b"".join(forms), Recorder([request.plain() for request in sent]).whole
    assert [request[-1] for request in expected] == [request.body for request in sent]
    assert Recorder([bytes([byte]) for byte in stream]).whole == expected
    for at in range(0, len(stream), 1 + len(stream) // 1000):
        assert Recorder([stream[:at], stream[at:]]).whole == expected
        assert Recorder([stream[:at]]).whole == (expected[:1] if at >= len(forms[0]) else [])


@settings(seeded, max_examples=100)
@given(st.lists(requests, min_size=1, max_size=4), st.data())
def test_odd_forms_in_a_pipeline_get_the_answers_of_plain_ones(server, sent, data):
    stream = b"".join(data.draw(odd_forms(request)) for request in sent)
    with server.connect() as plain, server.connect() as odd:
        odd.send_apart(data.draw(pieces_of(stream)))
        for request in sent:
            plain.send(request.plain())
            expected, answer = plain.answer(), odd.answer()
            assert (answer.status, answer.body) == (200, expected.body)


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (head("PUT", "/bad", "Transfer-Encoding: gzip, chunked") + b"0\r\n\r\n", 501),
        (head("PUT", "/bad", "Transfer-Encoding: gzip", CHUNKED) + b"0\r\n\r\n", 501),
        (head("PUT", "/bad", "Transfer-Encoding: identity", *H2C) + b"abc", 501),
        (head("PUT", "/bad", CHUNKED, version="1.0") + b"0\r\n\r\n", 400),
        (head("PUT", "/bad", CHUNKED, "Content-Length: 5") + b"0\r\n\r\n", 400),
        (head("PUT", "/bad", "Content-Length: 5", CHUNKED, *H2C) + b"0\r\n\r\n", 400),
        (head("PUT", "/bad", "Content-Length: 1", "Content-Length: 2") + b"ab", 400),
        (head("PUT", "/bad", "Content-Length: +1") + b"a", 400),
        (head("PUT", "/bad", "Content-Length : 1") + b"a", 400),
        (head("PUT", "/bad", "Content-Length: " + "9" * 30), 400),
        (head("PUT", "/bad", "Content-Length: " + "0" * 5000), 400),
        (head("PUT", "/bad", CHUNKED) + b"1\r\nab\r\n0\r\n\r\n", 400),
        (head("PUT", "/bad", CHUNKED, *H2C) + b"1\r\na\r\nz\r\n", 400),
        (head("PUT", "/bad", CHUNKED) + b"1\na\n0\n\n", 400),
        (head("PUT", "/bad", "Host: a", "Host: b"), 400),
        (head("PUT", "/bad#key"), 400),
        (head("PUT", "/bad\xe9"), 400),
        (head("PUT", "/" + "a" * MAX_TARGET_BYTES), 414),
        (head("PUT", "/bad", *["a: b"] * (MAX_FIELDS + 1)), 431),
        (head("PUT", "/bad", "a: " + "b" * (MAX_HEAD_BYTES + 20_000)), 431),
        (head("PUT", "/bad", version="2.0"), 505),
        (head("CONNECT", "127.0.0.1:1"), 501),
        (b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400),
    ],
    ids=lambda value: repr(value[:90]) if isinstance(value, bytes) else None,
)
def test_bad_framing_is_refused_in_its_turn_and_ends_the_connection(server, request_bytes, status):
    server.app.committed.clear()
    with server.connect() as wire:
        wire.send(head("GET", "/before") + request_bytes + head("GET", "/after"))
        assert (wire.answer().status, wire.answer().status, wire.rest()) == (200, status, b"")
    assert server.app.committed == ["/before"]


@pytest.mark.parametrize("offer", [(), H2C], ids=["plain", "h2c"])
@pytest.mark.parametrize(
    ("framing", "body"),
    [("Content-Length: 4", b"abc"), (CHUNKED, b"3\r\nabc\r\n"), (CHUNKED, b"0\r\nx: y\r\n")],
)
def test_a_body_that_is_cut_short_has_no_end(server, offer, framing, body):
    server.app.left.clear()
    with server.connect() as wire:
        wire.send(head("PUT", "/short", framing, *offer), body)
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.answer().status == 400
    assert wait_until(lambda: server.app.left) and "/short" not in server.app.committed


def test_a_client_that_shuts_its_side_after_whole_requests_is_answered(server):
    with server.connect() as wire:
        wire.send(Request("PUT", "/a", body=b"abc").plain(), head("GET", f"/zeros/{8 * MIB}"))
        wire.socket.shutdown(socket.SHUT_WR)
        assert (wire.answer().status, len(wire.answer().body), wire.rest()) == (200, 8 * MIB, b"")


@pytest.mark.parametrize(
    "last",
    [
        head("GET", "/a", "Connection: close"),
        head("GET", "/a", "Connection: close", *H2C),
        head("GET", "/a", "Expect: 100-continue", "Connection: keep-alive", version="1.0"),
    ],
)
def test_nothing_after_a_last_request_is_served(server, last):
    with server.connect() as wire:
        wire.send(last + head("GET", "/too-late"))
        received = wire.rest()
    assert received.startswith(b"HTTP/1.1 200") and received.count(b"HTTP/1.1") == 1
    assert "/too-late" not in server.app.started


def test_the_host_of_a_whole_url_wins_over_the_header(server):
    with server.connect() as wire:
        wire.send(head("GET", "http://bucket.store:9000?a=b/c", "Host: other"))
        seen = json.loads(wire.answer().body)
    assert (seen["host"], seen["path"], seen["query"]) == ("bucket.store:9000", "/", "a=b/c")


def test_a_refused_body_is_skipped_and_the_connection_goes_on(server):
    inner = head("GET", "/smuggled")
    with server.connect() as wire:
        wire.send(head("PUT", "/refuse", f"Content-Length: {len(inner)}", *H2C))
        assert wire.answer().status == 403
        wire.send(inner, head("GET", "/next"))
        assert json.loads(wire.answer().body)["path"] == "/next"


def test_a_refusal_before_100_continue_ends_the_connection(server):
    with server.connect() as wire:
        wire.send(head("PUT", "/refuse", "Content-Length: 9", "Expect: 100-continue"))
        received = wire.rest()
    assert received.startswith(b"HTTP/1.1 403") and b"connection: close" in received


@pytest.mark.parametrize(("path", "status"), [("/refuse", b"403"), ("/a", b"200")])
def test_a_connection_that_goes_on_has_met_its_expectation_once(server, path, status):
    empty = head("PUT", path, "Content-Length: 0", "Expect: 100-continue")
    with server.connect() as wire:
        wire.send(empty, head("GET", "/a", "Connection: close"))
        assert re.findall(rb"HTTP/1.1 (\d+)", wire.rest()) == [b"100", status, b"200"]
