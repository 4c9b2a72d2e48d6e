"""A coordinator of two worker processes, on each database."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Barrier
from types import SimpleNamespace

import boto3
import httpx
import psutil
import pytest

from rackstore import Client
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from rackstore.tuning import tuned
from services.config.settings import Tuning
from services.errors import SetupError
from tests.support.contents import command
from tests.support.postgres import shared_server
from tests.support.recovery import lose_catalog
from tests.support.stores import BY_HAND, KIB, MIB, logged, metric, noise, refusal, wait_until
from tests.support.wire_http import Wire

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module", params=["sqlite", pytest.param("postgres", marks=pytest.mark.long)])
def store(request, tmp_path_factory):
    url = shared_server().database() if request.param == "postgres" else ""
    folder, tuning = tmp_path_factory.mktemp("store"), {**BY_HAND, "workers": 2}
    with LocalStore(folder, "replica", "3x1", tuning=tuning, database_url=url) as running:
        yield running


@pytest.fixture
def client(store):
    """Without the usual reset, since each test has a bucket of its own."""
    return store.client


def workers(store):
    first = psutil.Process(store.coordinator_pid)
    return [first, *first.children()]


def connections(store, worker):
    """The clients' ports."""
    return {
        c.raddr.port for c in worker.net_connections() if c.raddr and c.laddr.port == store.port
    }


@contextmanager
def connected(store, count):
    """Clients with a connection each, and no other client beside them."""
    store.client.close()
    wait_until(lambda: not any(connections(store, worker) for worker in workers(store)))
    clients = [Client(store.endpoint, store.token) for _ in range(count)]
    try:
        assert all(client.serves() for client in clients)
        yield clients
    finally:
        for client in clients:
            client.close()


@pytest.fixture
def both(store, bucket):
    """A client of each worker."""
    with connected(store, 2) as clients:
        assert [len(connections(store, worker)) for worker in workers(store)] == [1, 1]
        yield clients


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_few_connections_are_spread_evenly_and_gaps_are_filled(store):
    def counts():
        return [len(connections(store, worker)) for worker in workers(store)]

    with connected(store, 4) as clients:
        assert counts() == [2, 2]
        for client in clients[::2]:
            client.close()
        wait_until(lambda: sorted(counts()) == [0, 2])
        assert all(client.serves() for client in clients)
        assert counts() == [2, 2]


def test_each_worker_sees_at_once_what_the_other_did(both, bucket):
    for turn, size in enumerate([1, 4 * KIB, 100 * KIB, 100 * KIB, 2 * MIB, 2 * MIB]):
        writer, reader = both[turn % 2], both[1 - turn % 2]
        writer.put(bucket, "key", noise(size, turn))
        assert reader.get(bucket, "key") == noise(size, turn)
    both[0].delete(bucket, "key")
    assert list(both[1].list(bucket)) == []


def test_a_policy_counts_at_once_in_both(store, bucket):
    store.client.put(bucket, "key", b"text")
    with (
        connected(store, 0),
        httpx.Client(trust_env=False) as a,
        httpx.Client(trust_env=False) as b,
    ):

        def statuses():
            return [each.get(f"{store.endpoint}/{bucket}/key").status_code for each in (a, b)]

        closed = statuses()
        assert set(closed) <= {401, 403}
        assert [len(connections(store, worker)) for worker in workers(store)] == [1, 1]
        store.client.make_public(bucket)
        assert statuses() == [200, 200]
        store.client.make_private(bucket)
        assert statuses() == closed
        assert a.get(f"{store.endpoint}/_api/v1/status").status_code == 401
        assert b.get(f"{store.endpoint}/_api/v1/status").status_code == 401


def test_a_revoked_key_is_refused_at_once_by_both(store, bucket):
    key = store.client.create_key([bucket], "read")
    with connected(store, 0):
        users = [s3_client(store, key) for _ in range(2)]
        for user in users:
            assert user.list_objects_v2(Bucket=bucket)["KeyCount"] == 0
        assert [len(connections(store, worker)) for worker in workers(store)] == [1, 1]
        store.client.revoke_key(key["id"])
        for user in users:
            with pytest.raises(user.exceptions.ClientError, match="InvalidAccessKeyId"):
                user.list_objects_v2(Bucket=bucket)
            user.close()


def s3_client(store, key):
    return boto3.client(
        "s3",
        "us-east-1",
        endpoint_url=store.endpoint,
        aws_access_key_id=key["id"],
        aws_secret_access_key=key["secret"],
    )


def test_of_racing_conditional_writes_one_wins(store, bucket):
    def claim(client, number, key):
        start.wait()
        try:
            headers = {"if-none-match": "*"}
            client.request("PUT", f"/{bucket}/{key}", headers=headers, content=b"%d" % number)
        except RackstoreError as error:
            return error.status
        return 200

    start = Barrier(4)
    with connected(store, 4) as clients, ThreadPoolExecutor(4) as pool:
        for key in map(str, range(8)):
            statuses = list(pool.map(claim, clients, range(4), [key] * 4))
            assert sorted(statuses) == [200, 412, 412, 412]
            assert clients[0].get(bucket, key) == b"%d" % statuses.index(200)


def test_figures_are_the_whole_coordinators_whichever_worker_is_asked(store, both, bucket):
    def figures(client):
        asked = SimpleNamespace(client=client)
        return (
            metric(asked, "requests_total", method="GET", status="200"),
            sum(client.traffic()["read_bytes"].values()),
            metric(asked, "traffic_bytes_total", purpose="read"),
        )

    both[0].put(bucket, "key", noise(MIB))
    before = figures(both[0])
    for reader, asker in (both, both[::-1]):
        with reader.download(bucket, "key") as download:
            assert b"".join(download) == noise(MIB)
        assert sum(asker.read_bytes(download).values()) == MIB
    after = figures(both[0])
    assert [now - was for was, now in zip(before, after, strict=True)] == [2, 2 * MIB, 2 * MIB]
    assert figures(both[1]) == after
    assert refusal(both[1].admin, "GET", "reads/absent").status == 404
    for client in both:
        (coordinator,) = client.status()["coordinators"]
        assert (coordinator["workers"], coordinator["answering"]) == (2, True)
    assert metric(store, "coordinators") == metric(store, "leads") == 1


def test_a_repair_asked_of_either_worker_rebuilds_a_node(both, bucket):
    both[0].put(bucket, "key", noise(MIB))
    for one, other in (both, both[::-1]):
        one.fail("r1n1", "wipe")
        other.restore("r1n1")
        assert one.repair()["rebuilt_bytes"] >= MIB
        wait_until(lambda: both[0].status()["healthy"] or not both[0].repair())


@pytest.mark.parametrize(
    ("which", "signum"), [(1, signal.SIGKILL), (0, signal.SIGKILL), (1, signal.SIGTERM)]
)
def test_the_end_of_one_worker_ends_all_and_loses_nothing(store, both, bucket, which, signum):
    for number, client in enumerate(both):
        client.put(bucket, str(number), noise(KIB, number))
    old, failures = workers(store), len(logged(store, "a worker has ended"))
    os.kill(old[which].pid, signum)
    wait_until(lambda: all(map(has_ended, old)))
    store.wait_until_serving()
    assert len(workers(store)) == 2
    is_failure = (which, signum) == (1, signal.SIGKILL)
    assert len(logged(store, "a worker has ended")) == failures + is_failure
    for number in range(2):
        assert store.client.get(bucket, str(number)) == noise(KIB, number)


@pytest.mark.long
def test_a_worker_that_hangs_is_killed_and_all_start_again(store, bucket):
    old = workers(store)
    old[1].suspend()
    wait_until(lambda: all(map(has_ended, old)))
    store.wait_until_serving()
    assert len(logged(store, "a worker does not answer")) == 1
    store.client.put(bucket, "key", b"text")


def test_no_worker_waits_for_a_body_from_a_stranger(store):
    with connected(store, 0), Wire(store.port) as a, Wire(store.port) as b:
        for wire in (a, b):
            wire.send(b"GET /_api/health HTTP/1.1\r\nhost: a\r\ncontent-length: 4000000\r\n\r\n")
        assert [wire.answer().status for wire in (a, b)] == [200, 200]
        assert [len(connections(store, worker)) for worker in workers(store)] == [1, 1]


def test_what_both_acknowledged_survives_the_loss_of_the_catalog(store, bucket):
    def write(client, number):
        for turn in range(10):
            client.put(bucket, f"{number}/{turn}", noise(KIB + turn, number))

    with connected(store, 4) as clients, ThreadPoolExecutor(4) as pool:
        list(pool.map(write, clients, range(4)))
        old = workers(store)
        lose_catalog(store)
    wait_until(lambda: all(map(has_ended, old)))
    command("recover", "--dir", store.dir)
    store.start()
    for number in range(4):
        for turn in range(10):
            assert store.client.get(bucket, f"{number}/{turn}") == noise(KIB + turn, number)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(({"workers": text}, "--workers: it must be a whole") for text in ("0", "1.5", "65", "x")),
        ({"workers": "2", "memory": "31MiB"}, "2 workers share it, and need at least 32MiB"),
    ],
)
def test_numbers_that_will_not_do_are_refused(given, cause):
    with pytest.raises(SetupError, match=cause):
        tuned(Tuning(), given)
