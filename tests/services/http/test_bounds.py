"""Every state of a connection ends, and none ends for a client that keeps moving."""

import signal
import socket
import threading
import time

import pytest

from services.http.descriptors import Shares
from services.http.framing import SLICE_BYTES
from tests.services.http.servers import serving
from tests.support.stores import MIB, wait_until
from tests.support.wire_http import CHUNKED, Wire, head, read_steadily

BRIEF = {"stall_seconds": 0.2, "idle_seconds": 0.4, "handshake_seconds": 30}
LONG_BODY = f"Content-Length: {2**40}"
PAST_ALL_BUFFERS = 64 * MIB


@pytest.mark.parametrize(
    ("start", "endless"),
    [
        (b"", b"\r\n"),
        (b"GET /", b"a"),
        (b"GET / HTTP/1.1\r\n", b"a: b\r\n"),
        (b"GET / HTTP/1.1\r\na: ", b"b"),
        *(
            (head("PUT", path, CHUNKED) + start, endless)
            for path in ("/read", "/refuse")
            for start, endless in [
                (b"", b"0"),
                (b"1;", b"a"),
                (b"0\r\n", b"a: b\r\n"),
                (b"0\r\na: ", b"b"),
            ]
        ),
    ],
)
def test_what_is_not_body_is_dropped_at_the_header_limit(start, endless):
    with serving() as server, server.connect() as wire:
        wire.send(start)
        assert wire.flood(endless * 10_000, PAST_ALL_BUFFERS)
        assert not server.app.committed


@pytest.mark.parametrize(
    "start",
    [
        head("PUT", "/refuse", LONG_BODY),
        head("PUT", "/refuse", LONG_BODY, "Connection: close"),
        head("PUT", "/read", "Content-Length: many"),
    ],
    ids=["refused", "closing", "malformed"],
)
def test_what_follows_a_refusal_is_limited_in_bytes_and_in_time(either, start):
    with either(discard_bytes=MIB) as server, server.connect() as wire:
        wire.send(start)
        assert wire.flood(bytes(MIB), PAST_ALL_BUFFERS)
    with either(**BRIEF) as server, server.connect() as wire:
        wire.send(start)
        assert wire.flood(b"a", 3000, pause=0.01)


def test_a_silent_client_is_dropped_in_every_state(either):
    last_words = {
        b"": b"",
        head("GET", "/a"): b"200",
        head("GET", "/a", "Connection: close"): b"200",
        b"GET / HTTP/1.1\r\n": b"408",
        head("GET", "/a") + b"GET /": b"408",
        head("PUT", "/read", LONG_BODY): b"408",
        head("PUT", "/refuse", LONG_BODY): b"403",
        head("PUT", "/refuse", LONG_BODY, "Expect: 100-continue"): b"403",
    }
    with either(stall_seconds=0.4, idle_seconds=1) as server:
        wires = {}
        for sent in last_words:
            wires[sent] = server.connect()
            wires[sent].send(sent)
        for sent, wire in wires.items():
            assert wire.rest().rpartition(b"HTTP/1.1 ")[2][:3] == last_words[sent]
        server.wait_for_connections(0)
        for wire in wires.values():
            wire.close()


@pytest.mark.parametrize(("start", "trickle"), [(b"", b"\r\n"), (b"GET / HTTP/1.1\r\na: ", b"b")])
def test_a_trickle_does_not_keep_a_head_open(start, trickle):
    with serving(**BRIEF) as server, server.connect() as wire:
        wire.send(start)
        assert wire.flood(trickle, 3000, pause=0.01)


def test_a_handshake_has_a_time_limit(tmp_path):
    with serving(tmp_path, handshake_seconds=0.2) as server, Wire(server.port) as wire:
        assert wire.rest() == b""


@pytest.mark.parametrize("ending", ["keep-alive", "close", "half-close"])
def test_a_client_that_takes_nothing_is_dropped(either, ending):
    with either(stall_seconds=0.3) as server, server.connect(window=4096) as wire:
        wire.send(head("GET", f"/zeros/{16 * MIB}", f"Connection: {ending}"))
        wait_until(lambda: server.app.started)
        if ending == "half-close":
            socket.socket.shutdown(wire.socket, socket.SHUT_WR)
        server.wait_for_connections(0)


@pytest.mark.parametrize("ending", ["keep-alive", "close"])
def test_a_slow_download_outlasts_every_limit(either, ending):
    with either(stall_seconds=1, idle_seconds=1) as server, server.connect(window=4096) as wire:
        wire.send(head("GET", f"/zeros/{8 * MIB}", f"Connection: {ending}"))
        assert read_steadily(wire.begin_answer(), 100_000, 3) == bytes(8 * MIB)


def test_a_slow_upload_and_a_slow_application_outlast_every_limit():
    with (
        serving(stall_seconds=0.5, idle_seconds=1) as server,
        server.connect() as slow,
        server.connect() as patient,
        server.connect() as asking,
    ):
        patient.send(head("PUT", "/wait", "Content-Length: 100000"), bytes(99_999))
        asking.send(head("PUT", "/wait", "Content-Length: 1", "Expect: 100-continue"))
        slow.send(head("PUT", "/read", "Content-Length: 50"))
        assert not slow.flood(b"a", 50, pause=0.05)
        server.app.go.set()
        for wire in (patient, asking):
            wire.send(b"a")
        assert [wire.answer().status for wire in (slow, patient, asking)] == [200] * 3


@pytest.mark.parametrize(
    ("lines", "version", "status"),
    [
        ((), "1.1", 403),
        (("Connection: close",), "1.1", 403),
        (("Expect: 100-continue",), "1.1", 403),
        ((), "1.0", 403),
        (("Bad Name: 1",), "1.1", 400),
    ],
)
def test_a_client_that_sends_all_before_it_reads_gets_its_error(either, lines, version, status):
    with either() as server, server.connect() as wire:
        length = f"Content-Length: {16 * MIB}"
        wire.send(head("PUT", "/refuse", length, *lines, version=version), bytes(16 * MIB))
        assert wire.answer().status == status


def test_a_pipeline_is_parsed_only_as_fast_as_it_is_served():
    request, count = head("GET", "/zeros/1"), 3000
    with serving() as server, server.connect() as wire:
        sending = threading.Thread(target=wire.send, args=[head("GET", "/wait") + request * count])
        sending.start()
        wait_until(lambda: server.app.started)
        time.sleep(0.1)
        assert len(server.connections[0]._unanswered) <= 1 + SLICE_BYTES // len(request)
        server.app.go.set()
        assert [wire.answer().status for _ in range(1 + count)] == [200] * (1 + count)
        sending.join()


@pytest.fixture
def two_descriptors(monkeypatch):
    monkeypatch.setattr("services.http.server.shares", lambda: Shares(2, 2, 2))


def test_clients_past_the_budget_wait_their_turn(either, two_descriptors):
    statuses = []

    def ask():
        with server.connect() as wire:
            wire.send(head("GET", "/wait"))
            statuses.append(wire.answer().status)

    with either() as server:
        clients = [threading.Thread(target=ask) for _ in range(8)]
        for client in clients:
            client.start()
        wait_until(lambda: len(server.app.started) == 2)
        time.sleep(0.5)
        assert len(server.connections) == 2
        server.app.go.set()
        for client in clients:
            client.join()
    assert statuses == [200] * 8


@pytest.mark.parametrize(
    "sent", [b"", b"GET /", head("GET", "/a"), head("PUT", "/refuse", LONG_BODY)]
)
def test_a_connection_that_is_not_being_served_makes_room(either, two_descriptors, sent):
    limits = {"crowded_seconds": 0.5, "crowded_idle_seconds": 0.1}
    with (
        either(stall_seconds=600, idle_seconds=600, **limits) as server,
        server.connect() as busy,
        server.connect() as squatter,
    ):
        busy.send(head("GET", "/wait"))
        squatter.send(sent)
        with server.connect() as third:
            third.send(head("GET", "/a"))
            assert third.answer().status == 200
        server.app.go.set()
        assert busy.answer().status == 200


def test_failed_handshakes_give_their_descriptors_back(tmp_path, two_descriptors):
    with serving(tmp_path) as server:
        for _ in range(4):
            with Wire(server.port) as wire:
                wire.send(head("GET", "/a"))
                assert b"HTTP" not in wire.rest()
        with server.connect() as wire:
            wire.send(head("GET", "/a"))
            assert wire.answer().status == 200


def test_a_server_that_stops_finishes_its_answers_and_closes_idle_connections(either):
    with either() as server, server.connect() as idle, server.connect() as busy:
        busy.send(head("GET", "/wait"))
        wait_until(lambda: server.app.started)
        server.server.handle_exit(signal.SIGTERM, None)
        assert idle.rest() == b""
        server.app.go.set()
        assert busy.answer().headers["connection"] == "close"
