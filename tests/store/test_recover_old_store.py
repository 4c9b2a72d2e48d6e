"""A whole store as release 0.1 left it. Every later release must open, read, repair and recover it.

It has compacted and deleted objects, an open upload, a repaired generator, a snapshot and a
journal. Never regenerate it: add another when a format changes.
"""

import hashlib
import json
import shutil
import tarfile
from dataclasses import replace

import pytest

from coordinator.catalog.engine import sqlite_url
from coordinator.catalog.offline import sole_transaction
from coordinator.catalog.rows import UsageRow
from rackstore.local.store import LocalStore
from rackstore.secrets_file import write_secrets
from services.config.settings import Secrets
from tests.support.contents import command
from tests.support.paths import FIXTURES
from tests.support.stores import BY_HAND, wait_until_healthy, wipe


def objects_of(client):
    """It checks each bucket's counts on the way, which the release did not keep."""
    found = {}
    for row in client.buckets():
        bucket = row["name"]
        sizes = [entry.size for entry in client.list(bucket)]
        assert (row["objects"], row["size_bytes"]) == (len(sizes), sum(sizes))
        assert bool(row["upload_bytes"]) == (bucket == "plain")
        for key in (entry.key for entry in client.list(bucket)):
            info = client.stat(bucket, key)
            found[f"{bucket}/{key}"] = {
                "sha256": hashlib.sha256(client.get(bucket, key)).hexdigest(),
                "etag": info.etag,
                "type": info.content_type,
                "metadata": info.metadata,
            }
    return found


@pytest.mark.timeout(900)
def test_the_first_stored_store_opens_reads_repairs_and_recovers(tmp_path):
    expected = json.loads((FIXTURES / "store-v1.json").read_text())
    secrets = replace(Secrets.generate(), store_id=expected["store_id"])
    for name in ("whole", "headless"):
        with tarfile.open(FIXTURES / "store-v1.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(tmp_path / name)
        write_secrets(tmp_path / name / "secrets.toml", secrets)

    with LocalStore(tmp_path / "whole", code=None, tuning=BY_HAND) as store:
        client = store.client
        assert objects_of(client) == expected["objects"]
        assert "unfinished" in client.request("GET", "/plain", params={"uploads": ""}).text
        assert client.scrub()["bad_chunks"] == 0
        wipe(store, "r2")
        repaired = client.repair()
        assert repaired["rebuilt_bytes"] > 0 and repaired["unrecoverable_segments"] == 0
        wait_until_healthy(store)
        client.fail("r1")
        assert objects_of(client) == expected["objects"]

    shutil.rmtree(tmp_path / "headless" / "coordinator")
    report = command("recover", "--dir", tmp_path / "headless")
    assert (report["objects"], report["missing_commits"]) == (len(expected["objects"]), 0)
    with (
        sole_transaction(sqlite_url(tmp_path / "whole" / "coordinator")) as migrated,
        sole_transaction(sqlite_url(tmp_path / "headless" / "coordinator")) as recovered,
    ):
        assert recovered.rows(UsageRow) == migrated.rows(UsageRow) != []
