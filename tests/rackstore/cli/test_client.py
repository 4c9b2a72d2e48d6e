"""The Python client, against a real store and against servers that misbehave."""

import contextlib
import hashlib
import io
import random
import socket
import threading

import pytest

from rackstore import Client, RackstoreError

ODD_KEYS = [".", "..", "/lead", "a b+c%20", "a/../b", "a//b", "q?x=1#y", "tab\t\x01<&>", "ü/雪"]


@contextlib.contextmanager
def answering(reply):
    """The endpoint of a server that sends these bytes to its first caller, and hangs up."""

    def answer():
        connection, _ = server.accept()
        with connection:
            connection.recv(65536)
            connection.sendall(reply)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, daemon=True).start()
        yield f"http://127.0.0.1:{server.getsockname()[1]}"


def test_bytes_files_and_pieces_come_back(store, bucket):
    client, data = store.client, random.Random(1).randbytes(2_500_000)
    for key, source in {"a": data, "b": io.BytesIO(data), "c": [data[:7], data[7:]]}.items():
        assert client.put(bucket, key, source) == hashlib.md5(data).hexdigest()
        assert client.get(bucket, key) == data
    assert client.get(bucket, "a", offset=5, length=10) == data[5:15]
    assert client.get(bucket, "a", offset=len(data) - 3) == data[-3:]
    client.put(bucket, "empty", b"", headers={"x-amz-meta-by": "me"})
    info = client.stat(bucket, "empty")
    assert (client.get(bucket, "empty"), info.size, info.metadata) == (b"", 0, {"by": "me"})


def test_any_key_is_itself(store, bucket):
    for key in ODD_KEYS:
        store.client.put(bucket, key, key.encode())
    assert [entry.key for entry in store.client.list(bucket)] == ODD_KEYS
    assert [store.client.get(bucket, key).decode() for key in ODD_KEYS] == ODD_KEYS
    folded = [entry.key for entry in store.client.list(bucket, "a", "/") if entry.is_prefix]
    assert folded == ["a/"]


def test_a_listing_follows_its_pages(store, bucket, monkeypatch):
    keys = [f"k {number}+" for number in range(5)]
    for key in keys:
        store.client.put(bucket, key, b"")
    request, pages = store.client.request, []

    def two_at_a_time(method, path, params):
        pages.append(request(method, path, params={**params, "max-keys": "2"}))
        return pages[-1]

    monkeypatch.setattr(store.client, "request", two_at_a_time)
    assert [entry.key for entry in store.client.list(bucket)] == keys
    assert len(pages) == 3


@pytest.mark.parametrize("size", [0, 3, 7])
def test_data_of_another_size_than_announced_is_not_stored(store, size):
    store.client.make_bucket(bucket := f"announced-{size}")
    store.client.put(bucket, "k", b"old")
    with pytest.raises(RackstoreError, match="announced"):
        store.client.put(bucket, "k", [b"new", b"er"], size=size)
    assert store.client.get(bucket, "k") == b"old"


def test_refusals_carry_their_cause(store, bucket):
    for name, code in ((bucket, "NoSuchKey"), ("no-such-bucket", "NoSuchBucket")):
        with pytest.raises(RackstoreError) as refusal:
            store.client.stat(name, "k")
        assert (refusal.value.status, refusal.value.code) == (404, code)
    with pytest.raises(RackstoreError, match="cannot be empty"):
        store.client.delete(bucket, "")
    with pytest.raises(RackstoreError) as refusal:
        Client(store.endpoint, "not-the-token").status()
    assert refusal.value.status in (401, 403)


def test_nodes_are_added_on_the_terms_of_a_topology_file(store):
    nodes = store.client.topology()["nodes"]
    with pytest.raises(RackstoreError, match="cannot be an id"):
        store.client.add_nodes([nodes[0] | {"id": "New_1"}])
    assert store.client.add_nodes(nodes)["nodes"] == nodes


def test_proxies_in_the_environment_are_not_used(store, monkeypatch, free_port):
    monkeypatch.setenv("ALL_PROXY", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("NO_PROXY", "")
    monkeypatch.setenv("no_proxy", "")
    assert Client.find(store.dir).status()["healthy"]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nshort", "broke"),
        (b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\nof no stated length", "as a store does"),
        (b"HTTP/1.1 502 Bad Gateway\r\ncontent-length: 6\r\n\r\n<html>", "502 Bad Gateway"),
        (b"", "broke"),
    ],
)
def test_an_answer_that_is_not_whole_is_an_error(reply, cause):
    with answering(reply) as endpoint, pytest.raises(RackstoreError, match=cause):
        Client(endpoint, "token").get("bucket", "key")


def test_get_keeps_the_old_file_when_a_download_breaks(rackstore, tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    with answering(b"HTTP/1.1 200 OK\r\ncontent-length: 10\r\n\r\nshort") as endpoint:
        env = {"RACKSTORE_ENDPOINT": endpoint, "RACKSTORE_TOKEN": "token", "RACKSTORE_WAIT": "0"}
        assert "broke" in rackstore.refusal("get", "bucket/key", "file", env=env)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}
