"""Requests that a connection answers by itself, and their way back to the usual route.

Only the usual route's answers have a Date, which tells the two apart.
"""

import asyncio
import os
import signal
import time
from functools import partial

import pytest
from msgspec import msgpack

from services.http import fast_path
from services.protocol import wire
from storagenode.api import transfers
from storagenode.executors import DiskThreads
from tests.storagenode.nodes import SECRET, STORE, Chunk, eventually
from tests.support.wire_http import Wire, head

CHUNK = Chunk(symbol_bytes=200_000)
LINES = "host: a", f"authorization: Bearer {SECRET}", f"{wire.TO}: {STORE}/a"


def plain(method, target, body=b"", lines=LINES):
    return head(method, target, *lines, f"content-length: {len(body)}") + body


def put(chunk):
    return plain("PUT", f"/v1/chunks/{chunk.name}", chunk.head + chunk.data)


def read(chunk, spans="70000:9", lines=LINES):
    query = f"checksum={chunk.ref.checksum.hex()}&spans={spans}"
    return plain("GET", f"/v1/chunks/{chunk.name}?{query}", lines=lines)


def append(mark, record):
    return plain("POST", "/v1/log", msgpack.encode(wire.Append(mark, "t", 0, "", 0, record)))


def step(chunk, start, stop):
    request = wire.StepRequest("job", chunk.step("a"), start, stop)
    return plain("POST", "/v1/steps", msgpack.encode(request))


def ask(connection, request):
    connection.send(request)
    return connection.answer()


def way(answer):
    return answer.status, "usual" if "date" in answer.headers else "fast"


def _patient():
    fast_path.BODY_SECONDS = 60


@pytest.fixture
def connect(nodes):
    return lambda: Wire(int(nodes.client.peers["a"].url.rpartition(":")[2]))


async def test_both_ways_give_the_same_answers_and_count_them(nodes, connect):
    await nodes.start("a", prepare=_patient)
    record = wire.with_checksum(b"commit")
    requests = [
        (put(CHUNK), 204),
        (read(CHUNK), 200),
        (read(CHUNK, "0:65536"), 200),
        (read(CHUNK, "300000:5,1:2"), 200),
        (step(CHUNK, 10, 20), 200),
        (append(1, record), 204),
        (append(2, record + b"!"), 422),
        (put(CHUNK)[:-1] + b"!", 422),
        (plain("GET", "/v1/ping"), 204),
    ]
    with connect() as connection:
        for request, status in requests:
            fast = ask(connection, request)
            usual = ask(connection, request.replace(b"host:", b"Host:", 1))
            assert (way(fast), way(usual)) == ((status, "fast"), (status, "usual"))
            del usual.headers["date"]
            assert (fast.headers.items(), fast.body) == (usual.headers.items(), usual.body)
    counts = {"read": 6, "put": 4, "step": 2, "append": 4, "ping": 2}
    for route, count in counts.items():
        assert nodes.metric("a", f'requests_total{{route="{route}"}}') == count
    assert nodes.metric("a", "sent_bytes_total") == 2 * (9 + 65536 + 7 + 20)
    assert nodes.metric("a", "disk_read_bytes_total") == 2 * 6 * 65536
    assert nodes.metric("a", "failures_total") == 4


async def test_each_request_on_a_connection_must_bear_the_secret(nodes, connect):
    await nodes.start("a")
    await nodes.put("a", CHUNK)
    host, secret, to = LINES
    with connect() as connection:
        for lines in [(), (host, secret + "x", to), (host, to), (host, secret, to + "b"), ()]:
            assert way(ask(connection, read(CHUNK, lines=lines))) == (403, "usual")
            assert way(ask(connection, read(CHUNK))) == (200, "fast")


@pytest.mark.parametrize("line", ["transfer-encoding: chunked", "content-length: 1", "x-a: \0"])
async def test_a_head_with_other_framing_is_left_to_the_parser(nodes, connect, line):
    await nodes.start("a")
    with connect() as connection:
        assert ask(connection, plain("GET", "/v1/ping", lines=(*LINES, line))).status == 400


async def test_a_read_that_cannot_be_served_at_once_gets_its_verdict(nodes, connect):
    await nodes.start("a")
    await nodes.put("a", CHUNK)
    with connect() as connection:
        assert way(ask(connection, read(Chunk(4)))) == (404, "usual")
        assert way(ask(connection, read(CHUNK, "400000:1"))) == (400, "usual")
        assert way(ask(connection, step(CHUNK, 5, 5))) == (400, "usual")
        await nodes.client.set_faults("a", wire.Faults(delay_seconds=0.001))
        assert way(ask(connection, read(CHUNK))) == (200, "usual")
        await nodes.client.set_faults("a", wire.Faults())
        assert way(ask(connection, read(CHUNK))) == (200, "fast")
        with nodes.path("a", CHUNK).open("r+b") as file:
            file.seek(len(CHUNK.head) + 70000)
            file.write(bytes(8))
        assert way(ask(connection, read(CHUNK))) == (422, "usual")
    assert not nodes.path("a", CHUNK).exists()


async def test_a_body_that_looks_like_a_request_stays_a_body(nodes, connect):
    await nodes.start("a")
    inner = plain("GET", "/v1/ping")
    outer = plain("POST", "/v1/describe", inner)
    with connect() as connection:
        connection.send_apart([outer.removesuffix(inner), inner])
        assert connection.answer().status == 400
    assert nodes.metric("a", 'requests_total{route="ping"}') == 0


async def test_requests_in_a_pipeline_are_answered_in_order(nodes, connect):
    await nodes.start("a")
    with connect() as connection:
        for number, cut in enumerate([-1000, -1, 0, 1, 50], start=1):
            chunk = Chunk(2 * number, symbol_bytes=50_000)
            stream, at = put(chunk) + read(chunk), len(put(chunk)) + cut
            connection.send_apart([stream[:at], stream[at:]])
            assert connection.answer().status == 204
            assert connection.answer().body == chunk.data[70000:70009]


def _hasty():
    fast_path.BODY_SECONDS = 0


async def test_a_slow_body_is_handed_over_whole(nodes, connect):
    await nodes.start("a", prepare=_hasty)
    with connect() as connection:
        connection.send(put(CHUNK)[:1000])
        await eventually(lambda: nodes.metric("a", 'requests_total{route="put"}'))
        assert way(ask(connection, put(CHUNK)[1000:])) == (204, "usual")
    assert await nodes.read("a", CHUNK) == CHUNK.data


def _room_for_one():
    _patient()
    transfers.PUT_MEMORY_BYTES = 3 * len(CHUNK.data)


async def test_bodies_keep_to_the_budget_and_give_it_back(nodes, connect):
    await nodes.start("a", prepare=_room_for_one)
    with connect() as other:
        with connect() as leaving:
            leaving.send(put(CHUNK)[:1000])
            await eventually(lambda: way(ask(other, put(CHUNK))) == (204, "usual"))
        await eventually(lambda: way(ask(other, put(CHUNK))) == (204, "fast"))
        assert way(ask(other, put(CHUNK))) == (204, "fast")


def _no_thread_at_first():
    _room_for_one()
    start, failures = DiskThreads.start, [RuntimeError("can't start new thread")]

    def failing(*arguments):
        if failures:
            raise failures.pop()
        start(*arguments)

    DiskThreads.start = failing


async def test_a_route_that_fails_gives_its_memory_back(nodes, connect):
    await nodes.start("a", prepare=_no_thread_at_first)
    with connect() as failing, connect() as other:
        failing.send(put(CHUNK))
        assert failing.rest() == b""
        assert way(ask(other, put(CHUNK))) == (204, "fast")


def _writes_wait_for(flag):
    writev = os.writev

    def waiting(*arguments):
        while not flag.exists():
            time.sleep(0.01)
        return writev(*arguments)

    os.writev = waiting


async def test_a_write_that_hangs_holds_up_nothing_and_is_answered_by_a_node_that_stops(
    nodes, connect, tmp_path
):
    await nodes.start("a", prepare=partial(_writes_wait_for, tmp_path / "go"))
    with connect() as writing, connect() as idle:
        writing.send(put(Chunk()))
        await eventually(nodes.path("a", Chunk()).exists)
        assert way(ask(idle, append(1, wire.with_checksum(b"")))) == (204, "fast")
        os.kill(nodes.processes["a"].pid, signal.SIGTERM)
        assert await asyncio.to_thread(idle.rest) == b""
        (tmp_path / "go").touch()
        answer = writing.answer()
        assert (way(answer), answer.headers["connection"]) == ((204, "fast"), "close")
        assert writing.rest() == b""
