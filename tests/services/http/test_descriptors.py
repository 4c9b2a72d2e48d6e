"""What this host lacks is waited for, and is never held against a node."""

import asyncio
import errno
import os
import resource
import socket
from contextlib import contextmanager, suppress

import pytest
import uvloop

from services.config.settings import ServiceSettings
from services.errors import Unreachable
from services.http import descriptors, dialing
from services.http.client import Pool, Reply
from services.http.descriptors import Shares
from services.protocol import wire
from services.protocol.lanes import Lane, Lanes
from services.protocol.node_client import NodeClient
from tests.services.http.servers import serving
from tests.storagenode.nodes import eventually
from tests.support.stores import wait_until
from tests.support.wire_http import head

UNLIMITED = resource.RLIM_INFINITY


@pytest.mark.parametrize(
    ("soft", "hard", "kernel_most", "expected"),
    [
        (1024, 524288, 524288, 524288),
        (256, UNLIMITED, 24576, 24576),
        (256, UNLIMITED, 10240, 10240),
        (50000, UNLIMITED, 61440, 50000),
        (1024, 1024, 1024, 1024),
    ],
    ids=["linux", "macos", "old macos", "never lowered", "at the hard limit"],
)
def test_the_limit_is_raised_to_what_is_accepted(monkeypatch, soft, hard, kernel_most, expected):
    limits = [soft, hard]

    def set_limits(_, wanted):
        if wanted[0] == UNLIMITED or wanted[0] > kernel_most:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_limits)
    descriptors.raise_file_limit()
    assert limits == [expected, hard]


@contextmanager
def no_descriptors():
    limits, taken = resource.getrlimit(resource.RLIMIT_NOFILE), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        with suppress(OSError):
            while True:
                taken.append(os.open(os.devnull, os.O_RDONLY))
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        for descriptor in taken:
            os.close(descriptor)


def client_of(tmp_path, url="http://127.0.0.1", **options):
    client = NodeClient(ServiceSettings(dir=tmp_path, port=0), "store", "secret", **options)
    client.set_peers([wire.Peer(node, url, "rack", "cluster") for node in "ab"])
    return client


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_request_outwaits_a_real_lack_of_descriptors(tmp_path, host):
    async def ping(port):
        client = client_of(tmp_path, f"http://{host}:{port}")
        await client.ping("b", 60)  # whatever the resolver and the loop load late is loaded now
        with no_descriptors():
            pinging = asyncio.create_task(client.ping("a", 60))
            await asyncio.sleep(0.3)
            assert not pinging.done() or pinging.exception() is None
        await pinging
        client.close()

    with serving() as server:
        uvloop.run(ping(server.port))
        assert server.app.committed == ["/v1/ping"] * 2


def test_a_client_outwaits_a_server_that_has_no_descriptors(caplog):
    with serving() as server, socket.socket() as late:
        with server.connect() as wire:
            wire.send(head("GET", "/a"))
            wire.answer()
            with no_descriptors():
                late.connect(("127.0.0.1", server.port))
                late.sendall(head("GET", "/a"))
                wait_until(lambda: "clients wait" in caplog.text)
        late.settimeout(60)
        assert late.recv(12) == b"HTTP/1.1 200"


class Fake:
    """A transport that fails with each of `errors`, and holds all but pings until `go` is set."""

    url = "http://127.0.0.1"

    def __init__(self, *errors):
        self.errors, self.go, self.held = list(errors), asyncio.Event(), 0

    async def request(self, method, path, body=(), into=()):
        if self.errors:
            raise OSError(self.errors.pop(), "as scripted")
        if path != "/v1/ping":
            self.held += 1
            await self.go.wait()
        return Reply(204, {}, bytearray())


@pytest.mark.parametrize("name", ["EMFILE", "ENFILE", "ENOBUFS", "ENOMEM", "EADDRNOTAVAIL"])
async def test_a_shortage_does_not_count_against_the_nodes_time(tmp_path, name):
    fake = Fake(*[getattr(errno, name)] * 4)
    await client_of(tmp_path, transport=lambda *_: fake).ping("a", seconds=0.01)
    assert not fake.errors


async def test_any_other_error_is_the_nodes(tmp_path):
    with pytest.raises(Unreachable):
        await client_of(tmp_path, transport=lambda *_: Fake(errno.ECONNREFUSED)).ping("a")


@pytest.mark.parametrize("has_address", [True, False])
async def test_no_address_to_send_from_is_no_shortage_of_ports(monkeypatch, has_address):
    class Socket(socket.socket):
        def connect(self, address):
            if self.type == socket.SOCK_STREAM or not has_address:
                raise OSError(errno.EADDRNOTAVAIL, "as scripted")

    monkeypatch.setattr(socket, "socket", Socket)
    with pytest.raises(OSError) as caught:
        await dialing.dial(asyncio.Protocol, "127.0.0.1", 1, None)
    assert descriptors.is_shortage(caught.value) == has_address


def test_a_dial_that_is_cancelled_as_it_ends_leaves_no_descriptor_to_close_again(monkeypatch):
    made = []

    class Socket(socket.socket):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(self)

    def cancelling():
        asyncio.current_task().cancel()
        return asyncio.Protocol()

    async def dial(port):
        monkeypatch.setattr(socket, "socket", Socket)
        with pytest.raises(asyncio.CancelledError):
            await dialing.dial(cancelling, "127.0.0.1", port, None)
        monkeypatch.undo()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        uvloop.run(dial(listener.getsockname()[1]))
    assert [sock.detach() for sock in made] == [-1]


async def test_transfers_wait_their_turn_and_pings_pass_them(tmp_path, monkeypatch):
    monkeypatch.setattr("services.protocol.node_client.shares", lambda: Shares(8, 8, 8))
    fake = Fake()
    client = client_of(tmp_path, transport=lambda *_: fake)
    transfers = asyncio.gather(*(client.delete("a", []) for _ in range(20)))
    await eventually(lambda: fake.held)
    await client.ping("a")
    assert fake.held == 4
    fake.go.set()
    await transfers
    assert fake.held == 20


async def test_a_turn_that_is_given_up_passes_to_the_next():
    lane = Lane(1)
    assert lane.enter_at_once()
    before, after, last = waiting = [asyncio.create_task(lane.enter_in_turn()) for _ in range(3)]
    await asyncio.sleep(0)
    before.cancel()
    lane.leave()
    after.cancel()
    await asyncio.wait(waiting, timeout=30)
    assert last.result() is None and not lane.enter_at_once()
    lane.leave()
    assert lane.enter_at_once()


def test_a_step_never_waits_behind_one_that_may_need_it():
    lanes, step = Lanes(1), wire.Step("a", 1)
    for _ in range(wire.MAX_PLAN_DEPTH):
        assert lanes.steps(step).enter_at_once() and not lanes.steps(step).enter_at_once()
        step = wire.Step("a", 1, inputs=(wire.Step("b", 1), step))


async def test_idle_connections_to_all_nodes_keep_to_one_share(monkeypatch):
    monkeypatch.setattr("services.http.client.shares", lambda: Shares(8, 8, 3))
    with serving() as server:
        pool = Pool()
        endpoints = [pool(f"http://127.0.0.1:{server.port}", {}, None) for _ in range(4)]
        await asyncio.gather(*(endpoint.request("GET", "/a") for endpoint in endpoints * 2))
        await eventually(lambda: len(server.connections) == 3)
        for endpoint in endpoints:
            endpoint.close()
        await eventually(lambda: not server.connections)
