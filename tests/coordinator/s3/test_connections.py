"""Framing and limits as a store's clients meet them."""

import itertools
import re
import resource
import socket
from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rackstore.local.store import LocalStore
from tests.coordinator.s3.access import MIB, STALL_SECONDS, keys_in, noise, seeded
from tests.support.stores import customised, logged
from tests.support.wire_http import (
    CHUNKED,
    H2C,
    Request,
    Wire,
    bodies,
    head,
    odd_forms,
    pieces_of,
    read_steadily,
)


def bearer(store):
    return f"Authorization: Bearer {store.token}"


@pytest.mark.parametrize(
    ("framing", "body"), [(CHUNKED, b"3\r\nabc\r\n0\r\n\r\n"), ("Content-Length: 3", b"abc")]
)
def test_a_put_that_offers_an_upgrade_stores_its_body(store, bucket, framing, body):
    with Wire(store.port) as wire:
        wire.send(head("PUT", f"/{bucket}/key", bearer(store), framing, *H2C), body)
        assert wire.answer().status == 200
    assert store.client.get(bucket, "key") == b"abc"


def test_odd_forms_in_a_pipeline_get_the_results_of_plain_ones(store, bucket):
    token, runs = bearer(store), itertools.count()
    read = Request("GET", "/key", (token,))
    requests = st.builds(Request, st.just("PUT"), st.just("/key"), st.just((token,)), bodies)
    requests |= st.sampled_from(
        [
            read,
            Request("HEAD", "/key", (token,)),
            Request("GET", "/key", (token, "Range: bytes=1-3")),
            Request("DELETE", "/key", (token,)),
            Request("PUT", "/key", (token, "If-None-Match: *"), b"only if absent"),
            Request("PUT", "/key", (), b"with no credentials"),
        ]
    )

    def in_new_folder(sent):
        folder = f"/{bucket}/{next(runs):04}"
        return [request._replace(target=folder + request.target) for request in sent]

    def result(wire, request):
        status, headers, body = wire.answer(request.method)
        kept = {n: v for n, v in headers.items() if re.match("etag|content-|x-amz-meta", n)}
        return status, kept, body if status < 400 else re.findall(b"<Code>.*</Code>", body)

    @settings(seeded, max_examples=30)
    @given(st.lists(requests, min_size=1, max_size=4), st.data())
    def check(sent, data):
        usual, unusual = in_new_folder([*sent, read]), in_new_folder([*sent, read])
        # A refusal before `100 Continue` ends the connection, so only sound requests expect it.
        forms = [odd_forms(request, expect=request.lines == (token,)) for request in unusual]
        stream = b"".join(map(data.draw, forms))
        with Wire(store.port) as plain, Wire(store.port) as odd:
            odd.send_apart(data.draw(pieces_of(stream)))
            results = [result(odd, request) for request in unusual]
            for request, got in zip(usual, results, strict=True):
                plain.send(request.plain())
                assert got == result(plain, request)

    check()


@pytest.mark.parametrize(
    ("method", "target", "line"),
    [
        ("PUT", "/key", "X-Any: thing"),
        ("DELETE", "/key", "X-Any: thing"),
        ("PUT", "/copy", "X-Amz-Copy-Source: {bucket}/key"),
        ("POST", "/key?uploads", "X-Any: thing"),
    ],
)
@pytest.mark.parametrize("body", [b"3\r\nnew\r\n", b"3\r\nnew\r\nnonsense\r\n"])
def test_no_change_comes_of_half_a_request(store, s3, bucket, method, target, line, body):
    store.client.put(bucket, "key", b"old")
    lines = bearer(store), line.format(bucket=bucket), CHUNKED, *H2C
    with Wire(store.port) as wire:
        wire.send(head(method, f"/{bucket}{target}", *lines) + body)
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.answer().status == 400
    store.client.put(bucket, "later", b"a commit that any other would have come before")
    assert (keys_in(s3, bucket), store.client.get(bucket, "key")) == (["key", "later"], b"old")
    assert "Uploads" not in s3.list_multipart_uploads(Bucket=bucket)


@pytest.mark.parametrize(("suffix", "status"), [("", 412), ("-absent", 404)])
def test_a_refused_large_put_that_closes_reads_its_error(store, bucket, suffix, status):
    store.client.put(bucket, "key", b"old")
    lines = bearer(store), "If-None-Match: *", "Connection: close", f"Content-Length: {16 * MIB}"
    with Wire(store.port) as wire:
        wire.send(head("PUT", f"/{bucket}{suffix}/key", *lines), bytes(16 * MIB))
        assert wire.answer().status == status


def test_a_download_at_12_kb_a_second_ends_whole(store, bucket):
    store.client.put(bucket, "key", data := noise(8 * MIB))
    with Wire(store.port, window=4096) as wire:
        wire.send(head("GET", f"/{bucket}/key", bearer(store)))
        assert read_steadily(wire.begin_answer(), 12_000, 2 * STALL_SECONDS) == data


def test_endless_trailers_after_a_403_are_dropped_by_the_coordinator_and_by_nodes(store):
    node_port = int(store.client.topology()["nodes"][0]["url"].rpartition(":")[2])
    for port in (store.port, node_port):
        with Wire(port) as wire:
            wire.send(head("PUT", "/bucket/key", CHUNKED), b"1\r\na\r\n0\r\n")
            assert wire.answer().status == 403
            assert wire.flood(b"x: " + b"y" * 1024 + b"\r\n", 32 * MIB)
        with Wire(port) as wire:
            wire.send(b"GET / HTTP/1.1\r\n")
            assert wire.flood(b"x: " + b"y" * 1024 + b"\r\n", 32 * MIB)


@pytest.mark.long
def test_with_1024_descriptors_uploads_that_end_together_wait_and_blame_no_node(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))"
    data = noise(600_000)
    with (
        LocalStore(tmp_path / "store", env=customised(tmp_path / "site", limit)) as store,
        ExitStack() as stack,
    ):
        if hasattr(resource, "prlimit"):
            assert resource.prlimit(store.coordinator_pid, resource.RLIMIT_NOFILE) == (1024, 1024)
        store.client.make_bucket("bucket")
        before = logged(store, "node state")
        wires = [stack.enter_context(Wire(store.port)) for _ in range(128)]
        for number, wire in enumerate(wires):
            lines = bearer(store), f"Content-Length: {len(data)}"
            wire.send(head("PUT", f"/bucket/{number}", *lines), data[:-1])
        for wire in wires:
            wire.send(data[-1:])
        assert [wire.answer().status for wire in wires] == [200] * 128
        assert store.client.get("bucket", "127") == data
        assert "down" not in [line["state"] for line in logged(store, "node state")[len(before) :]]
        assert not logged(store, "requests to nodes wait"), "the budget left no real shortage"
