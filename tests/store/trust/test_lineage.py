"""Catalogs and disks that are put back from old copies."""

import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from tests.support.contents import command, wait_until_shipped
from tests.support.stores import (
    BY_HAND,
    chunk_files,
    logged,
    noise,
    refusal,
    wait_until,
    wait_until_healthy,
)

OBJECTS = {f"new-{number}": noise(300_000, number) for number in range(10)}


@pytest.fixture
def store(tmp_path):
    tuning = {**BY_HAND, "sweep_seconds": 1, "hold_seconds": 1}
    with LocalStore(tmp_path / "store", "rs:n=6,k=4", "3x2", heal=True, tuning=tuning) as running:
        running.client.make_bucket("bucket")
        yield running


def fill(store):
    for key, data in OBJECTS.items():
        store.client.put("bucket", key, data)


def readable(store):
    return {key: store.client.get("bucket", key) for key in OBJECTS}


def catalog_of(store):
    if StoreFolder(store.dir).choices().database:
        pytest.skip("it copies the SQLite file")
    return store.dir / "coordinator" / "catalog.db"


def copy_catalog(source, target):
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def commit_of(file):
    with closing(sqlite3.connect(file)) as catalog:
        return catalog.execute("SELECT value FROM counters WHERE name = 'commit'").fetchone()[0]


def restart_with(store, copy):
    """Start another coordinator on a copy of the catalog, leaving the nodes as they are."""
    store.signal_coordinator(signal.SIGTERM)
    store.wait_until_serving()
    store.signal_coordinator(signal.SIGSTOP)
    for file in catalog_of(store).parent.glob("catalog.db*"):
        file.unlink()
    shutil.copy(copy, catalog_of(store))
    store.signal_coordinator(signal.SIGKILL)
    store.wait_until_serving()


def assert_recovers(store):
    wait_until(lambda: "rackstore recover" in store.client.status()["problem"])
    assert refusal(store.client.collect).status == 503
    store.stop()
    command("recover", "--dir", store.dir)
    store.start()
    assert readable(store) == OBJECTS


def test_an_older_catalog_that_starts_before_the_nodes_commits_nothing(store, tmp_path):
    client, old = store.client, tmp_path / "old.db"
    for number in range(60):
        client.put("bucket", f"empty-{number}", b"")
    copy_catalog(catalog_of(store), old)
    fill(store)
    wait_until_shipped(client)
    files = chunk_files(store)
    client.fail("c1")
    restart_with(store, old)

    for number in range(60):
        error = refusal(client.delete, "bucket", f"empty-{number}")
        assert error.status == 503 and "too few nodes have answered" in str(error)
    assert refusal(client.stat, "bucket", "empty-0").status == 503
    client.restore("c1")
    wait_until(lambda: "rackstore recover" in client.status()["problem"])
    assert commit_of(catalog_of(store)) == commit_of(old)
    assert chunk_files(store) == files
    assert_recovers(store)


def test_a_fork_is_refused_however_far_its_counter_has_run(store, tmp_path):
    fork = tmp_path / "fork.db"
    copy_catalog(catalog_of(store), fork)
    fill(store)
    wait_until_shipped(store.client)
    store.stop()
    with closing(sqlite3.connect(fork)) as catalog, catalog:
        catalog.execute("INSERT INTO terms VALUES (?, 'elsewhere', 0)", [commit_of(fork) + 1])
        catalog.execute("UPDATE counters SET value = value + 1000 WHERE name = 'commit'")
    for file in catalog_of(store).parent.glob("catalog.db*"):
        file.unlink()
    shutil.copy(fork, catalog_of(store))
    assert command("recover", "--dir", store.dir)["objects"] == len(OBJECTS)

    for file in catalog_of(store).parent.glob("catalog.db*"):
        file.unlink()
    shutil.copy(fork, catalog_of(store))
    store.start()
    assert_recovers(store)


def test_a_coordinator_that_starts_with_most_nodes_down_reads_but_does_not_write(store):
    client = store.client
    client.put("bucket", "key", b"")
    client.fail("r1")
    client.fail("r2n1")
    store.signal_coordinator(signal.SIGKILL)
    store.wait_until_serving()
    assert client.get("bucket", "key") == b""
    assert refusal(client.delete, "bucket", "key").status == 503
    client.restore("r2n1")
    wait_until(lambda: "too few nodes" not in client.status()["problem"])
    client.delete("bucket", "key")


@pytest.mark.parametrize("stopped", [True, False], ids=["stopped", "running"])
@pytest.mark.long
def test_a_rack_put_back_from_a_copy_is_surveyed_and_refilled(store, tmp_path, stopped):
    """A copy taken after a clean stop looks just like a folder that is up to date."""
    folders = sorted((store.dir / "nodes").glob("r1*"))

    def on_folders(action):
        if stopped:
            store.stop()
        for folder in folders:
            action(folder, tmp_path / folder.name)
        if stopped:
            store.start()

    def put_back(folder, copy):
        shutil.copytree(copy, folder, dirs_exist_ok=True)
        for file in chunk_files(store, folder.name):
            file.unlink()

    wait_until_shipped(store.client)
    on_folders(shutil.copytree)
    fill(store)
    wait_until_shipped(store.client)
    on_folders(put_back)
    wait_until(lambda: len(chunk_files(store, "r1*")) == 2 * len(OBJECTS), "r1 to be refilled")
    wait_until_healthy(store)
    store.client.fail("r2", "wipe")
    assert readable(store) == OBJECTS


def test_only_a_start_that_does_not_follow_a_clean_stop_costs_a_survey(store):
    fill(store)
    store.stop()
    min(chunk_files(store)).unlink()  # Only a survey would find this before a scrub does.
    store.start()
    assert store.client.status()["healthy"]
    assert logged(store, "bad chunks") == []
    store.kill()
    store.start()
    wait_until(lambda: logged(store, "bad chunks"))
