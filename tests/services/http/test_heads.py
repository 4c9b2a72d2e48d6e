"""A request head without end is dropped before it can fill a service's memory."""

import socket

import pytest

from rackstore.local.store import LocalStore


def test_endless_heads_are_dropped_by_the_coordinator_and_by_nodes(tmp_path):
    with LocalStore(tmp_path, "replica") as store:
        node_port = int(store.client.topology()["nodes"][0]["url"].rpartition(":")[2])
        for port in (store.port, node_port):
            with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
                connection.sendall(b"GET / HTTP/1.1\r\n")
                with pytest.raises(ConnectionError):
                    for _ in range(64 * 1024):
                        connection.sendall(b"x: " + b"y" * 1024 + b"\r\n")
        assert store.client.status()["healthy"]
