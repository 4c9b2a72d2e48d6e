"""Small bodies that wait in the catalog are objects like any other, and as safe."""

import base64
import sqlite3
import zlib
from contextlib import closing

import pytest

from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from tests.support.contents import command
from tests.support.recovery import NEVER_PACKS, lose_catalog
from tests.support.stores import (
    BY_HAND,
    KIB,
    chunk_files,
    collect_all,
    customised,
    metric,
    noise,
    refusal,
    wait_for_state,
    wait_until,
)

SMALL = {"code": "rs:n=6,k=3", "topology": "3x2"}
LIMIT = 8 * KIB
TUNING = {**BY_HAND, "inline_bytes": LIMIT}
DATA = noise(LIMIT)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inline")
    env = customised(folder / "site", NEVER_PACKS)
    with LocalStore(folder / "store", tuning=TUNING, env=env, **SMALL) as running:
        yield running


def segments_of(client, bucket, key):
    return [segment["id"] for segment in client.placement(bucket, key)["segments"]]


def copy(client, bucket, key, params=None, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    headers["x-amz-copy-source"] = f"/{bucket}/source"
    return client.request("PUT", f"/{bucket}/{key}", params=params, headers=headers)


def test_bodies_take_no_chunk_until_they_share_a_segment(store, client, bucket):
    collect_all(store)
    for key in ("kept", "replaced", "deleted"):
        client.put(bucket, key, noise(LIMIT, key))
    client.put(bucket, "replaced", b"anew")
    client.delete(bucket, "deleted")
    assert (chunk_files(store), metric(store, "inline_bytes")) == (set(), LIMIT + 4)

    def check():
        assert client.get(bucket, "kept") == noise(LIMIT, "kept")
        assert client.get(bucket, "kept", offset=5, length=7) == noise(LIMIT, "kept")[5:12]
        assert client.get(bucket, "replaced") == b"anew"

    check()
    assert segments_of(client, bucket, "kept") == segments_of(client, bucket, "replaced")
    assert (len(chunk_files(store)), metric(store, "inline_bytes")) == (6, 0)
    check()
    client.put(bucket, "larger", noise(LIMIT + 1))
    assert (len(chunk_files(store)), metric(store, "inline_bytes")) == (12, 0)


def test_a_copy_has_a_body_of_its_own(store, client, bucket):
    client.put(bucket, "source", DATA)
    answer = copy(client, bucket, "copy", x_amz_checksum_algorithm="CRC32")
    assert base64.b64encode(zlib.crc32(DATA).to_bytes(4)).decode() in answer.text
    client.delete(bucket, "source")
    assert (client.get(bucket, "copy"), metric(store, "inline_bytes")) == (DATA, LIMIT)


def test_what_needs_a_segment_has_one_made(store, client, bucket):
    client.put(bucket, "source", DATA)
    created = client.request("POST", f"/{bucket}/whole", params={"uploads": ""}).text
    upload = {"uploadId": created.split("<UploadId>")[1].split("<")[0]}
    part = {**upload, "partNumber": "1"}
    answer = copy(client, bucket, "whole", part, x_amz_copy_source_range="bytes=10-19").text
    etag = answer.split("<ETag>")[1].split("<")[0]
    listed = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
    client.request("POST", f"/{bucket}/whole", params=upload, content=body)
    assert client.get(bucket, "whole") == DATA[10:20]

    client.put(bucket, "collected", DATA)
    with client.download(bucket, "collected", read_from=["r2", "r3"]) as download:
        assert b"".join(download) == DATA
    assert {node[:2] for node in client.read_bytes(download)} <= {"r2", "r3"}
    assert sum(client.read_bytes(download).values()) >= LIMIT

    client.put(bucket, "recoded", DATA)
    recoded = client.recode(bucket, "replica")
    assert recoded["recoded_bytes"] == 3 * LIMIT
    assert metric(store, "inline_bytes") == 0
    assert client.placement(bucket, "recoded")["segments"][0]["code"] == "replica"


def test_a_secure_codes_bodies_lie_nowhere_in_the_clear(store, client, bucket):
    client.make_bucket("secret", "clustered-secure:n=3,k=2,d=2,m=2,l=1,e=1")
    secret, plain = noise(KIB, "secret"), noise(KIB, "plain")
    client.put("secret", "key", secret)
    client.put(bucket, "key", plain)
    stored = b"".join(log.read_bytes() for log in store.dir.glob("nodes/*/log"))
    assert (plain in stored, secret in stored) == (True, False)
    assert metric(store, "inline_bytes") == KIB

    client.request("PUT", "/secret/copy", headers={"x-amz-copy-source": f"/{bucket}/key"})
    assert (client.get("secret", "copy"), metric(store, "inline_bytes")) == (plain, 0)


def test_a_body_is_refused_where_a_segment_would_be(store, client, bucket):
    client.fail("r1")
    client.fail("r2n1")
    for node in ("r1n1", "r1n2", "r2n1"):
        wait_for_state(store, node, "down")
    client.fail("r3", "full")
    client.fail("r2n2", "full")
    assert refusal(client.put, bucket, "key", DATA).status == 503
    assert list(client.list(bucket)) == []


def test_packing_keeps_no_read_waiting_for_the_logs(store, client, bucket):
    client.put(bucket, "key", DATA)
    wait_until(lambda: metric(store, "unshipped_commits") == 0)
    assert segments_of(client, bucket, "key")
    assert metric(store, "unshipped_commits") == 0


def test_a_damaged_body_is_an_error_and_holds_up_no_other(store, client, bucket):
    if StoreFolder(store.dir).choices().database:
        pytest.skip("it changes the SQLite file")
    for key in ("victim", "other"):
        client.put(bucket, key, noise(KIB, key))
    with closing(sqlite3.connect(store.dir / "coordinator" / "catalog.db", 30)) as db, db:
        db.execute("UPDATE bodies SET data = ? WHERE data = ?", (noise(KIB), noise(KIB, "victim")))
    assert segments_of(client, bucket, "other")
    assert "fails its checksum" in str(refusal(client.get, bucket, "victim"))
    client.scrub()
    assert [entry["key"] for entry in client.damaged()["objects"]] == ["victim"]
    client.delete(bucket, "victim")
    client.scrub()
    assert metric(store, "inline_bytes") == 0


@pytest.mark.long
@pytest.mark.parametrize("packs", [False, True])
def test_the_backups_alone_bring_bodies_back(tmp_path, packs):
    """A backup leaves out those that were packed before it was made."""
    env = customised(tmp_path / "site", "" if packs else NEVER_PACKS)
    objects = {str(number): noise(LIMIT, number) for number in range(20)}
    with LocalStore(tmp_path / "store", tuning=TUNING, env=env, **SMALL) as store:
        store.client.make_bucket("bucket")
        for key, data in objects.items():
            store.client.put("bucket", key, data)
        waiting = 0 if packs else len(objects) * LIMIT
        wait_until(lambda: metric(store, "inline_bytes") == waiting)
        wait_until(lambda: metric(store, "unshipped_commits") == 0)
        lose_catalog(store)
        for log in store.dir.glob("nodes/*/log"):
            log.unlink()
        command("recover", "--dir", store.dir)
        store.start()
        assert {key: store.client.get("bucket", key) for key in objects} == objects
        wait_until(lambda: metric(store, "inline_bytes") == waiting)
