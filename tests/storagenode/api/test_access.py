"""Who a node answers, and what it says about itself."""

import json
import socket
from dataclasses import replace

import pytest
import trustme
from msgspec import msgpack

from services.config.settings import Tls
from services.errors import Absent, BadRequest, Refused, Unreachable
from services.protocol import wire
from services.protocol.node_client import NodeClient
from storagenode.api import exchange, transfers
from tests.storagenode.nodes import SECRET, STORE, Chunk

CHUNK = f"/v1/chunks/{Chunk().name}"
POSTS = [f"/v1/{route}" for route in ("steps", "rebuild", "check", "describe", "delete", "hello")]
ROUTES = [("PUT", CHUNK), ("GET", CHUNK), ("GET", "/v1/chunks"), ("GET", "/v1/ping")]
ROUTES += [("GET", "/v1/received")]
ROUTES += [("POST", path) for path in (*POSTS, "/v1/faults")]


def kind(response):
    return msgpack.decode(response.content, type=wire.Failure).kind


async def test_only_liveness_is_open(one):
    for secret in (None, "Bearer wrong", f"Basic {SECRET}"):
        for method, path in [*ROUTES, ("GET", "/_api/metrics"), ("GET", "/docs")]:
            response = one.http("a", method, path, {"authorization": secret})
            assert (response.status_code, kind(response)) == (403, "refused")
            assert STORE.encode() not in response.content
    health = one.http("a", "GET", "/_api/health", {"authorization": None, wire.TO: None})
    assert health.json() == {"status": "ok"}


async def test_requests_meant_for_someone_else_are_refused(one):
    for address in (None, f"{STORE}/b", f"{'00' * 16}/a"):
        for method, path in ROUTES:
            assert kind(one.http("a", method, path, {wire.TO: address})) == "refused"
    one.client.set_peers([wire.Peer("b", one.client.peers["a"].url, "rack", "cluster")])
    with pytest.raises(Refused, match=f"this is {STORE}/a") as refused:
        await one.put("b", Chunk())
    assert refused.value.node == "b"


async def test_the_fault_route_is_absent_unless_allowed(nodes):
    await nodes.start("a", allow_faults=False)
    assert nodes.http("a", "POST", "/v1/faults", content=b"\x80").status_code == 404
    with pytest.raises(BadRequest, match="no route POST /v1/faults"):
        await nodes.client.set_faults("a", wire.Faults(full=True))
    await nodes.put("a", Chunk())


async def test_malformed_requests_get_a_failure(one):
    for path in POSTS:
        for body in (b"", b"\xc1", b"\x91" * 100_000, msgpack.encode({"mark": "1", "names": 1})):
            assert kind(one.http("a", "POST", path, content=body)) == "bad-request"
    assert kind(one.http("a", "DELETE", CHUNK)) == "bad-request"
    assert kind(one.http("a", "GET", "/v1/chunks?catalog=2")) == "bad-request"
    assert kind(one.http("a", "PUT", CHUNK, content=iter([b"no length"]))) == "bad-request"
    with pytest.raises(BadRequest, match="length"):
        await one.client.delete("a", [str(Chunk().name)] * (wire.MAX_NAMES + 1))


@pytest.mark.parametrize("request_line", [f"PUT {CHUNK}", "POST /v1/hello"])
async def test_an_oversized_body_is_refused_before_it_is_sent(one, request_line):
    port = int(one.client.peers["a"].url.rpartition(":")[2])
    head = f"{request_line} HTTP/1.1\r\nauthorization: Bearer {SECRET}\r\n{wire.TO}: {STORE}/a\r\n"
    with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
        connection.sendall(f"{head}content-length: {2**30}\r\n\r\n".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 400")


async def test_metrics_and_logs_show_what_happened(one):
    chunk = Chunk()
    await one.put("a", chunk)
    await one.read("a", chunk)
    with pytest.raises(Absent):
        await one.read("a", Chunk(4))
    stored = len(chunk.head + chunk.data)
    assert one.metric("a", "written_bytes_total") == one.metric("a", "used_bytes") == stored
    assert one.metric("a", "sent_bytes_total") == one.metric("a", "disk_read_bytes_total") == 200
    assert one.metric("a", 'requests_total{route="read"}') == 2
    assert one.metric("a", 'failures_total{kind="absent"}') == 1
    assert one.http("a", "GET", "/_api/metrics", {wire.TO: None}).status_code == 200
    text = (one.folder / "a.log").read_text()
    events = [json.loads(line)["event"] for line in text.splitlines()]
    assert events == ["node started", "peers set", "request failed"]
    assert SECRET not in text


async def test_nodes_speak_tls_to_callers_and_to_each_other(nodes, tmp_path):
    authority, tls = trustme.CA(), Tls(tmp_path / "cert", tmp_path / "key", tmp_path / "ca")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tls.cert)
    certificate.private_key_pem.write_to_path(tls.key)
    authority.cert_pem.write_to_path(tls.ca)
    settings = nodes.settings("a", tls=tls)
    nodes.client = NodeClient(settings, STORE, SECRET)
    await nodes.start("a", "b", tls=tls)
    chunk = Chunk(symbol_bytes=300_000)
    await nodes.put("a", chunk)
    await nodes.client.rebuild(chunk.rebuild(wire.Step("b", 2, inputs=(chunk.step("a"),))))
    assert await nodes.read("b", chunk) == chunk.data

    trustme.CA().cert_pem.write_to_path(tmp_path / "other")
    stranger = NodeClient(replace(settings, tls=Tls(ca=tmp_path / "other")), STORE, SECRET)
    stranger.set_peers(nodes.client.peers.values())
    with pytest.raises(Unreachable, match="certificate"):
        await stranger.ping("a", 20)


def _impatient():
    exchange.STALL_SECONDS, transfers.PUT_MEMORY_BYTES = 0.5, 1


async def test_a_stalled_put_is_refused_and_gives_its_memory_back(nodes):
    await nodes.start("a", prepare=_impatient)
    port = int(nodes.client.peers["a"].url.rpartition(":")[2])
    head = f"PUT {CHUNK} HTTP/1.1\r\nauthorization: Bearer {SECRET}\r\n{wire.TO}: {STORE}/a\r\n"
    with socket.create_connection(("127.0.0.1", port), timeout=20) as connection:
        connection.sendall(f"{head}content-length: 1000\r\n\r\nsome".encode())
        assert connection.recv(4096).startswith(b"HTTP/1.1 400")
        await nodes.put("a", Chunk())
    assert await nodes.read("a", Chunk()) == Chunk().data
