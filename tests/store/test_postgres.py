"""A store that moves from SQLite to PostgreSQL, and is then served by two coordinators."""

import re
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier, Event

import psycopg
import pytest

from rackstore.client import CorsRule
from rackstore.errors import RackstoreError
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from tests.coordinator.s3.access import Raw
from tests.support.command import run_here
from tests.support.contents import command, everything, fill
from tests.support.postgres import Postgres
from tests.support.processes import Coordinator
from tests.support.stores import (
    BY_HAND,
    MIB,
    chunk_files,
    chunk_path,
    chunks_of,
    collect_until,
    metric,
    noise,
    refusal,
    wait_until,
)

LEASE_SECONDS = 6

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def server():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="module")
def moved(server, tmp_path_factory):
    """The store, what it showed before the move, and the command's report."""
    folder, tuning = tmp_path_factory.mktemp("store"), {**BY_HAND, "lease_seconds": LEASE_SECONDS}
    with LocalStore(folder, "rs:n=6,k=3", "3x2", tuning=tuning, database_url="") as store:
        store.client.make_bucket("old")
        fill(store.client, "old")
        before = everything(store.client)
        store.kill()
        report = command("migrate", "--dir", folder, "--database", server.database())
        store.start()
        yield store, before, report


@pytest.fixture(scope="module")
def store(moved):
    return moved[0]


@pytest.fixture(scope="module")
def second(store, tmp_path_factory):
    with Coordinator(store, tmp_path_factory.mktemp("second"), {"RACKSTORE_RACK": "r3"}) as running:
        store.client.make_bucket("shared")
        yield running


def query(store, text):
    with psycopg.connect(StoreFolder(store.dir).choices().database) as connection:
        return connection.execute(text).fetchall()


def succeeds(action, *arguments):
    try:
        action(*arguments)
    except RackstoreError as error:
        if error.status != 503:
            raise
        return False
    return True


def hand_lease_to(second, store):
    """By freezing the first coordinator until it has lapsed."""
    store.signal_coordinator(signal.SIGSTOP)
    try:
        wait_until(lambda: metric(second, "leads"), "the second coordinator to take the lease")
    finally:
        store.signal_coordinator(signal.SIGCONT)


def test_the_move_keeps_everything_and_is_recorded(moved):
    store, before, report = moved
    assert everything(store.client) == before
    assert query(store, "SELECT count(*) FROM objects") == [(8,)]
    assert not (store.dir / "coordinator" / "catalog.db").exists()
    assert report["rows"] > 8
    assert report["database"].startswith("postgresql://rackstore@")


def test_a_write_through_one_is_read_at_once_through_the_other(store, second):
    for turn in range(6):
        writer, reader = (store, second) if turn % 2 else (second, store)
        writer.client.put("shared", "key", noise(3000, turn))
        assert reader.client.get("shared", "key") == noise(3000, turn)
    second.client.delete("shared", "key")
    assert "key" not in [entry.key for entry in store.client.list("shared")]


def test_rules_set_through_one_count_at_once_on_the_other(store, second):
    store.client.make_bucket("ruled")
    store.client.put("ruled", "key", b"data")
    for setter, other in ((store, second), (second, store)):
        with Raw(other) as anyone, ThreadPoolExecutor(1) as pool:
            changing = pool.submit(setter.client.make_public, "ruled")
            while not changing.done():  # so that the other has just seen the bucket without rules
                anyone.get("/ruled/key")
            assert anyone.get("/ruled/key").content == b"data"
            setter.client.set_cors("ruled", [CorsRule(["*"])])
            setter.client.make_private("ruled")
            answer = anyone.get("/ruled/key", headers={"origin": "https://app.example"})
            assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (403, "*")
            setter.client.set_cors("ruled", [])


def test_status_shows_both_and_their_catalog(store, second, capsys):
    status = second.client.status()
    by_rack = {each["rack"]: each for each in status["coordinators"]}
    assert {rack: each["answering"] for rack, each in by_rack.items()} == {None: False, "r3": True}
    assert sum(each["leads"] for each in by_rack.values()) == 1
    assert by_rack["r3"]["name"].endswith(f":{second.port}")
    assert status["catalog"]["commit"] > 0
    assert run_here("status", "--dir", store.dir) == 0
    printed = capsys.readouterr().out
    assert by_rack["r3"]["name"] in printed
    assert "Catalog: PostgreSQL on 127.0.0.1, current at commit" in printed
    assert "It has no standby." in printed


def test_a_coordinator_reads_the_copy_in_its_own_rack(store, second):
    second.client.make_bucket("copies", "replica")
    for key in map(str, range(4)):
        second.client.put("copies", key, noise(300_000, key))
        assert second.client.get("copies", key) == noise(300_000, key)
        served = second.client.traffic()["reads"][0]["read_bytes"]
        assert {node[:2] for node in served} == {"r3"}


def test_of_two_racing_conditional_writes_exactly_one_wins(store, second):
    def attempt(client, key, data, condition, line):
        def body():
            yield data[:1]
            line.wait(60)  # so that both are under way before either can commit
            yield data[1:]

        try:
            return client.put("shared", key, body(), headers=condition)
        except RackstoreError as error:
            assert error.status in (409, 412), error

    clients = store.client, second.client
    with ThreadPoolExecutor(2) as pool:
        for key in ("race-1", "race-2", "race-3"):
            condition = {"if-none-match": "*"}
            for turn in range(2):
                line, bodies = Barrier(2), [noise(500, (turn, side)) for side in range(2)]
                races = [
                    pool.submit(attempt, client, key, data, condition, line)
                    for client, data in zip(clients, bodies, strict=True)
                ]
                [(etag, data)] = [
                    (r.result(), data) for r, data in zip(races, bodies, strict=True) if r.result()
                ]
                assert [client.get("shared", key) for client in clients] == [data, data]
                condition = {"if-match": f'"{etag}"'}


def test_a_slow_download_survives_deletion_and_collection_through_the_other(store, second):
    data = noise(MIB) * 56  # more than the sockets and the read-ahead hold
    store.client.put("shared", "large", data)
    files = {chunk_path(store, chunk) for chunk in chunks_of(store, "shared", "large")}
    with second.client.download("shared", "large") as download:
        pieces = iter(download)
        first = next(pieces)
        store.client.delete("shared", "large")
        store.client.put("shared", "witness", b"deleted later, and held by nobody")
        witness = {chunk_path(store, chunk) for chunk in chunks_of(store, "shared", "witness")}
        store.client.delete("shared", "witness")
        collect_until(store, lambda: not witness & chunk_files(store))
        assert first + b"".join(pieces) == data
    collect_until(store, lambda: not files & chunk_files(store))


def test_a_frozen_coordinator_loses_the_lease_and_harms_nothing_when_thawed(store, second):
    hand_lease_to(second, store)
    known, thawed = chunk_files(store), Event()

    def body():
        yield noise(MIB) * 17
        thawed.wait(600)
        yield b"the end"

    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(succeeds, second.client.put, "shared", "contested", body())
        try:
            wait_until(lambda: len(chunk_files(store) - known) >= 6, "the first segment")
            second.signal(signal.SIGSTOP)
            unfinished = chunk_files(store) - known
            wait_until(lambda: metric(store, "leads"), "the lease to pass on")
            wait_until(lambda: succeeds(store.client.put, "shared", "contested", b"later"))
            collect_until(store, lambda: not unfinished & chunk_files(store))
        finally:
            second.signal(signal.SIGCONT)
            thawed.set()
        assert not upload.result(), "a write whose chunks were swept was acknowledged"
    wait_until(lambda: succeeds(second.client.put, "shared", "after", b"it serves again"))
    assert [c.client.get("shared", "contested") for c in (store, second)] == [b"later"] * 2
    assert query(store, "SELECT sum(leads) FROM coordinators") == [(1,)]
    assert store.client.scrub()["bad_chunks"] == 0


def test_both_outlive_a_crash_of_the_database_and_one_starts_during_it(server, store, second):
    second.client.put("shared", "before", b"acknowledged")
    server.stop(crash=True)
    try:
        for side in (store, second):
            assert not succeeds(side.client.get, "shared", "before")
            assert not succeeds(side.client.put, "shared", "before", b"refused")
        second.kill()
        second.start()
        for action in (second.client.status, partial(second.client.get, "shared", "before")):
            error = refusal(action)
            assert error.status == 503
            assert "catalog" in str(error)
            assert "Connection refused" in str(error)
        assert metric(second, "catalog_up") == 0
    finally:
        server.start()
    wait_until(lambda: succeeds(second.client.get, "shared", "before"))
    for side, other in ((store, second), (second, store)):
        wait_until(lambda c=side.client: succeeds(c.put, "shared", "since", c.endpoint.encode()))
        assert other.client.get("shared", "since") == side.endpoint.encode()
        assert side.client.get("shared", "before") == b"acknowledged"


def test_a_wrong_password_is_not_waited_for(server, store, tmp_path):
    url = re.sub(r":\w+@", ":wrong@", server.url("postgres"))
    refused = pytest.raises(RuntimeError, match="password authentication failed")
    with refused, Coordinator(store, tmp_path, {"RACKSTORE_DATABASE": url}):
        pass


def test_the_lease_passes_on_when_its_holder_is_killed(store, second):
    hand_lease_to(second, store)
    second.client.put("shared", "last words", b"shipped by the survivor")
    second.kill()
    wait_until(lambda: metric(store, "leads"), "the lease to pass on")
    wait_until(lambda: store.client.status()["unshipped_commits"] == 0)
    assert store.client.get("shared", "last words") == b"shipped by the survivor"
    wait_until(lambda: store.client.repair() and store.client.status()["healthy"])
