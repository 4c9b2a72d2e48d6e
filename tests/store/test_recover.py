"""Losing the coordinator's folder, and getting everything back with `rackstore recover`."""

import os
import shutil
from pathlib import Path

import pytest

from rackstore.client import CorsRule
from rackstore.local.store import LocalStore
from tests.support.contents import command, everything, fill
from tests.support.recovery import NEVER_SHIPS, lose_catalog, repair_until_healthy
from tests.support.stores import (
    BY_HAND,
    chunk_files,
    chunks_of,
    customised,
    flip_bit,
    logged,
    noise,
    refusal,
    wait_until,
    wipe,
)

SMALL = {"code": "rs:n=6,k=3", "topology": "3x2", "tuning": BY_HAND}

pytestmark = pytest.mark.timeout(1200)


def all_chunk_files(store):
    return chunk_files(store) | set(store.dir.glob("nodes/*/catalog/*"))


def generators(store, bucket, key):
    """Functional repair changes which symbols are plain data, and each chunk's name."""
    return [(chunk["name"], chunk["symbols"]) for chunk in chunks_of(store, bucket, key)]


@pytest.mark.long
def test_everything_comes_back_twice_over_and_with_a_rack_down(tmp_path):
    with LocalStore(tmp_path / "store", tuning=BY_HAND) as store:
        client = store.client
        client.make_bucket("plain")
        client.make_bucket("functional", "clustered-functional")
        client.make_bucket("removed")
        fill(client, "plain")
        assert client.collect()["compacted_segments"] > 1  # this also takes a snapshot
        client.put("functional", "repaired", noise(200_000))
        written = generators(store, "functional", "repaired")
        wipe(store, chunks_of(store, "functional", "repaired")[0]["node"])
        assert client.repair()["rebuilt_bytes"]
        repaired = generators(store, "functional", "repaired")
        assert [symbols for _, symbols in repaired] != [symbols for _, symbols in written]
        client.remove_bucket("removed")
        client.delete("plain", "small/é 2")
        client.make_public("plain", "small/")
        client.set_cors("plain", cors := [CorsRule(("https://app.example",))])
        before = everything(client)
        assert any("uploadId" in asked for asked in before)
        assert "is running" in command("recover", "--dir", store.dir, fails=True)
        lose_catalog(store)

        report = command("recover", "--dir", store.dir)
        assert (report["buckets"], report["objects"], report["missing_commits"]) == (2, 8, 0)
        assert report["down_nodes"] == []
        assert "is up to date" in command("recover", "--dir", store.dir, fails=True)
        snapshots = len(logged(store, "snapshot"))
        store.start()
        client = store.client
        assert everything(client) == before
        assert (client.public_prefixes("plain"), client.cors("plain")) == (["small/"], cors)
        assert generators(store, "functional", "repaired") == repaired
        wait_until(lambda: len(logged(store, "snapshot")) > snapshots, "a snapshot")
        repair_until_healthy(store)

        client.fail("r3", "freeze")
        client.put("plain", "written with a rack frozen", noise(20_000))
        client.delete("plain", "copy")
        before = everything(client)
        lose_catalog(store)
        nodes, away = store.dir / "nodes", tmp_path / "away"
        away.mkdir()
        rack = [f"r2n{number}" for number in (1, 2, 3, 4)]
        for node in rack:
            (nodes / node).rename(away / node)
        shutil.copytree(away / "r2n2", nodes / "r2n1")  # another node's disk, which it refuses
        rotten = list(nodes.glob("r1n1/catalog/*"))
        assert rotten
        for path in rotten:
            flip_bit(path)

        assert command("recover", "--dir", store.dir)["down_nodes"] == rack
        assert not (nodes / "r2n2").exists()
        shutil.rmtree(nodes / "r2n1")
        for node in rack:
            (away / node).rename(nodes / node)
        store.start()
        store.client.scrub()
        repair_until_healthy(store)  # what was written with a rack frozen goes home
        store.client.fail("r2")  # so that reads must go through the repaired generator
        assert everything(store.client) == before


@pytest.mark.long
def test_chunks_of_writes_whose_every_log_is_lost_are_reported_and_kept(tmp_path):
    hook = customised(tmp_path / "hook", NEVER_SHIPS)
    with LocalStore(tmp_path / "store", env=hook, **SMALL) as store:
        store.client.make_bucket("bucket")
        store.client.put("bucket", "shipped", noise(1000))
        store.client.collect()
        known = chunk_files(store)
        store.client.put("bucket", "too late", noise(2000))
        late = chunk_files(store) - known
        assert len(late) == 6
        lose_catalog(store)
        for log in store.dir.glob("nodes/*/log"):
            log.unlink()
        old_backups = all_chunk_files(store) - known - late
        assert old_backups

        environment = {**os.environ, "RACKSTORE_DIR": str(store.dir)}
        report = command("recover", env=environment)
        listed = Path(report["unaccounted_file"]).read_text().splitlines()
        assert report["unaccounted_chunks"] == 6
        assert set(listed) == {f"{path.parents[2].name} {path.name}" for path in late}

        store.extra_env = {}
        store.start()
        assert [entry.key for entry in store.client.list("bucket")] == ["shipped"]

        def old_backups_gone():
            store.client.collect()
            return not old_backups & all_chunk_files(store)

        wait_until(old_backups_gone)
        store.client.collect()
        assert late <= chunk_files(store)


@pytest.mark.long
def test_a_coordinator_with_an_older_or_empty_catalog_serves_and_deletes_nothing(tmp_path):
    with LocalStore(tmp_path / "store", database_url="", **SMALL) as store:
        folder = store.dir / "coordinator"
        store.client.make_bucket("bucket")
        store.stop()
        shutil.copytree(folder, tmp_path / "older")
        store.start()
        store.client.put("bucket", "key", noise(1000))
        store.stop()
        files = all_chunk_files(store)
        store.tuning["sweep_seconds"] = 0.1

        for older in (None, tmp_path / "older"):
            shutil.rmtree(folder)
            if older:
                shutil.copytree(older, folder)
            store.start()
            client = store.client
            for error in (
                refusal(client.get, "bucket", "key"),
                refusal(client.put, "bucket", "new", b"data"),
                refusal(client.make_bucket, "other"),
                refusal(client.collect),
                refusal(client.repair),
                refusal(client.drain, "r1n1"),
            ):
                assert (error.status, "rackstore recover" in str(error)) == (503, True), error
            assert "out of date" in client.status()["problem"]
            store.stop()
            assert all_chunk_files(store) == files

        stale = (folder / "catalog.db").read_bytes()
        report = command("recover", "--dir", store.dir)
        assert (Path(report["old_catalog"]) / "catalog.db").read_bytes() == stale
        store.start()
        assert store.client.get("bucket", "key") == noise(1000)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("recover",), "no local store"), (("migrate", "--database=postgresql://x/y"), "neither")],
)
def test_a_folder_that_holds_no_store_is_refused_and_not_made(tmp_path, arguments, cause):
    assert cause in command(*arguments, "--dir", tmp_path / "none", fails=True)
    assert not (tmp_path / "none").exists()
