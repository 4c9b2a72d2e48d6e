"""A local store's life: starting, refusing to start, and leaving nothing behind."""

import contextlib
import json
import os
import signal
import socket
import sys
from urllib.parse import urlsplit

import psutil
import pytest
import trustme

from rackstore import Client, RackstoreError
from rackstore.client.connection import Connection
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def alive(process):
    """Allows it time to end. One that its new parent has yet to reap has ended."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(100):
            if process.status() == psutil.STATUS_ZOMBIE or psutil.wait_procs([process], 0.1)[0]:
                return False
        return True
    return False


@pytest.mark.parametrize(
    "signum",
    [
        signal.SIGINT,
        pytest.param(signal.SIGTERM, marks=pytest.mark.long),
        pytest.param(signal.SIGKILL, marks=pytest.mark.long),
    ],
)
def test_no_process_outlives_up_not_even_a_frozen_one(rackstore, tmp_path, signum):
    up = rackstore.start("up", "--port", 0, "--code", "replica", start_new_session=True)
    assert b"is up" in up.stdout.readline()
    env = tmp_path / ".rackstore" / "env"
    assert env.stat().st_mode & 0o777 == 0o600
    Client.find(env.parent).fail("r1", "freeze")
    children = psutil.Process(up.pid).children(recursive=True)
    assert len(children) == 4
    os.killpg(up.pid, signum)
    status = up.wait()
    assert not any(map(alive, children))
    if signum == signal.SIGKILL:
        assert "was killed" in rackstore.refusal("status")
    else:
        assert (status, env.exists(), up.stderr.read()) == (0, False, b"")


def test_a_command_waits_for_a_store_that_is_starting(rackstore, tmp_path):
    """The command is told of the start before there is one, so it cannot come too late."""
    folder = StoreFolder(tmp_path / ".rackstore")
    with folder.locked():
        waiting = rackstore.start("status", "--json")
        assert b"Waiting up to 120 s for the store in" in waiting.stderr.readline()
        waiting.send_signal(signal.SIGSTOP)
    with LocalStore(folder.path, "replica"):
        waiting.send_signal(signal.SIGCONT)
        assert len(json.loads(waiting.communicate()[0])["nodes"]) == 3


def test_what_cannot_start_changes_nothing(rackstore, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert f"port {port}" in rackstore.refusal("up", "--port", port)
    assert "needs 4 racks of 4 nodes" in rackstore.refusal("up", "--port", 0, "--topology", "3x4")
    assert not list(tmp_path.iterdir())


def test_a_store_is_reopened_as_it_was_or_larger(tmp_path):
    with LocalStore(tmp_path, "replica") as store:
        store.client.make_bucket("kept")
        store.client.put("kept", "k", b"data")
        store.client.fail("r2")
        with pytest.raises(RackstoreError, match="running already"):
            LocalStore(tmp_path, "replica").start()
        store.kill()
    with pytest.raises(RackstoreError, match="lacks the store's node r3n1"):
        LocalStore(tmp_path, None, "2x2").start()
    with LocalStore(tmp_path, None, "4x1") as again:
        status = again.client.status()
        assert [node["state"] for node in status["nodes"]] == ["up"] * 4
        assert (status["default_code"], again.token) == ("replica", store.token)
        assert again.client.get("kept", "k") == b"data"
    (tmp_path / "secrets.toml").unlink()
    with pytest.raises(RackstoreError, match=r"secrets\.toml is missing"):
        LocalStore(tmp_path, None).start()


def test_a_killed_node_refuses_connections_and_returns_on_its_port(store):
    url = store.client.topology()["nodes"][0]["url"]
    store.client.fail("r1n1")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", urlsplit(url).port))
    store.client.restore("r1n1")
    assert Connection(url, "none").serves()


@linux_only
def test_a_restarted_child_has_no_listener_but_its_own(store):
    store.client.fail("r2n1")
    store.client.restore("r2n1")
    for child in psutil.Process(store.pid).children():
        sockets = child.net_connections()
        assert len({each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}) == 1


def test_a_dead_coordinator_is_started_again(store):
    first = store.coordinator_pid
    store.signal_coordinator(signal.SIGKILL)
    store.wait_until_serving()
    assert store.coordinator_pid not in (None, first)


def test_the_keeper_obeys_only_the_node_secret(store):
    url = store.client.topology()["nodes"][0]["keeper"]
    secret = StoreFolder(store.dir).secrets().node_secret
    for token, path, status in (
        (store.token, "r1n1/wipe", 403),
        (secret, "coordinator/wipe", 404),
        (secret, "r1n1/explode", 404),
    ):
        with pytest.raises(RackstoreError) as refusal:
            Connection(url, token).request("POST", f"/v1/keeper/{path}")
        assert refusal.value.status == status
    with pytest.raises(RackstoreError, match="no node 'coordinator'"):
        Connection(url, secret).request("POST", "/v1/power-cut", content=b"r1n1 coordinator")
    assert {node["state"] for node in store.client.status()["nodes"]} == {"up"}


def test_allow_unsafe_covers_the_default_code_alone(tmp_path):
    with LocalStore(tmp_path, "replica", "1x3", extra_args=["--allow-unsafe"]) as store:
        store.client.make_bucket("one-rack")
        with pytest.raises(RackstoreError, match="allow-unsafe"):
            store.client.make_bucket("another", "replica:copies=2")
        assert store.client.buckets()[0]["racks_survived"] == 0


def test_https(rackstore, tmp_path):
    authority = trustme.CA()
    pem = tmp_path / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    flags = [f"--tls-cert={pem}", f"--tls-key={pem}", f"--tls-ca={ca}"]
    with LocalStore(tmp_path / "store", "replica", extra_args=flags) as store:
        assert Client.find(store.dir).status()["healthy"]
        with pytest.raises(RackstoreError, match="CERTIFICATE_VERIFY_FAILED"):
            Client(store.endpoint, store.token).status()
        for endpoint, advice in [
            (store.endpoint, "RACKSTORE_TLS_CA"),
            (store.endpoint.replace("https", "http"), "speaks HTTPS"),
        ]:
            env = {"RACKSTORE_ENDPOINT": endpoint, "RACKSTORE_TOKEN": store.token}
            assert advice in rackstore.refusal("ls", env=env)


@pytest.mark.long
def test_the_demo_measures_the_three_codes_and_cleans_up(rackstore, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (tmp_path / "file").write_bytes(os.urandom(4_000_000))
    shown = json.loads(rackstore("demo", "file", "--json", env={"TMPDIR": str(scratch)}))
    ratios = {
        (each["code"], loss): each[loss]["cross_rack_bytes"] / each[loss]["rebuilt_bytes"]
        for each in shown["codes"]
        for loss in ("node", "rack")
    }
    for code, expected in (("clustered", 1), ("rs", 3), ("rs-plain", 9)):
        assert ratios[code, "node"] == pytest.approx(expected, rel=0.03)
    assert ratios["clustered", "rack"] == pytest.approx(2.5, rel=0.03)
    collected = shown["codes"][0]["collection"]["read_bytes"]
    assert {node[:2] for node in collected} == {"r2", "r3", "r4"}
    assert sum(collected.values()) == pytest.approx(4_000_000, rel=0.03)
    assert not list(scratch.iterdir())
