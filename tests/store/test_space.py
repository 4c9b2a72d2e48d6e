"""Space comes back, and never from under a reader."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_files,
    chunk_path,
    chunks_of,
    collect_all,
    collect_until,
    customised,
    found,
    logged,
    metric,
    noise,
    refusal,
    statuses,
    wait_until,
)

pytestmark = pytest.mark.long

SMALL_OBJECTS = 10_000 if os.environ.get("RACKSTORE_FULL") else 200
FIXED_BYTES = 2 * MIB
"""Up to 7 segments await company and 16 of the journal a snapshot, each a block on each node.
The full count has no allowance for them."""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with LocalStore(folder, "rs:n=6,k=3", "3x2", tuning=BY_HAND) as running:
        yield running


def outlast_collection(store, bucket):
    """Return once an object that was deleted after all that went before has left the disks."""
    store.client.put(bucket, "witness", noise(MIB))
    files = {chunk_path(store, chunk) for chunk in chunks_of(store, bucket, "witness")}
    store.client.delete(bucket, "witness")
    collect_until(store, lambda: not files & chunk_files(store))


def copy(client, bucket, source, key):
    client.request("PUT", f"/{bucket}/{key}", headers={"x-amz-copy-source": f"/{bucket}/{source}"})


@pytest.mark.parametrize("change", ["delete", "overwrite"])
def test_a_download_gets_the_whole_old_version(store, client, bucket, change):
    data = noise(40 * MIB)  # more than sockets and read-ahead hold
    client.put(bucket, "key", data)
    with client.download(bucket, "key") as download:
        if change == "delete":
            client.delete(bucket, "key")
        else:
            client.put(bucket, "key", b"new")
        outlast_collection(store, bucket)
        assert b"".join(download) == data
    collect_all(store)


def test_a_download_outlasts_the_compaction_of_its_segments(store, client, bucket):
    parts = [noise(32 * MIB), noise(10 * KIB)]
    created = client.request("POST", f"/{bucket}/key", params={"uploads": ""}).text
    upload = {"uploadId": created.split("<UploadId>")[1].split("<")[0]}
    listed = ""
    for number, part in enumerate(parts, 1):
        params = {**upload, "partNumber": str(number)}
        etag = client.request("PUT", f"/{bucket}/key", params=params, content=part).headers["etag"]
        listed += f"<Part><PartNumber>{number}</PartNumber><ETag>{etag}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
    client.request("POST", f"/{bucket}/key", params=upload, content=body)
    client.put(bucket, "small", b"company")
    tail = chunks_of(store, bucket, "key")[-1]

    with client.download(bucket, "key") as download:
        assert client.collect()["compacted_segments"] == 2
        assert tail not in chunks_of(store, bucket, "key")
        outlast_collection(store, bucket)
        assert b"".join(download) == b"".join(parts)
    collect_all(store)
    assert client.get(bucket, "key", offset=len(parts[0])) == parts[1]


@pytest.mark.parametrize("size", [KIB, 2 * MIB])
def test_a_copy_outlives_its_source(store, client, bucket, size):
    client.put(bucket, "source", noise(size))
    client.put(bucket, "small", b"company")
    copy(client, bucket, "source", "copy")
    client.put(bucket, "source", b"overwritten")
    collect_all(store)
    assert client.get(bucket, "copy") == noise(size)
    assert client.get(bucket, "source") == b"overwritten"


def test_a_dropped_upload_leaves_the_old_version_and_no_chunks(store, client, bucket):
    client.put(bucket, "key", b"old")
    collect_all(store)
    before = chunk_files(store)
    head = (
        f"PUT /{bucket}/key HTTP/1.1\r\nhost: 127.0.0.1\r\n"
        f"authorization: Bearer {store.token}\r\ncontent-length: {32 * MIB}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", store.port)) as connection:
        connection.sendall(head.encode() + noise(17 * MIB))
        wait_until(lambda: len(chunk_files(store) - before) >= 6, "the first segment")
        outlast_collection(store, bucket)
        assert len(chunk_files(store) - before) >= 6, "an upload under way is no orphan"
    collect_until(store, lambda: chunk_files(store) == before)
    assert client.get(bucket, "key") == b"old"
    assert metric(store, "memory_used_bytes") == 0


def test_stray_copies_go_but_chunks_of_an_unknown_time_are_kept(store, client, bucket):
    client.put(bucket, "key", noise(MIB))
    first, second = chunks_of(store, bucket, "key")[:2]
    content = chunk_path(store, first).read_bytes()
    orphan = chunk_path(store, {**first, "node": second["node"]})
    stranger = orphan.with_name(first["name"][:-16] + "7" + "0" * 15)
    for path in (orphan, stranger):
        path.write_bytes(content)
    deleted = metric(store, "deleted_chunks_total")

    collect_until(store, lambda: not orphan.exists())

    outlast_collection(store, bucket)
    assert stranger.exists()
    stranger.unlink()
    assert second["node"] in {entry["node"] for entry in logged(store, "spares")}
    assert metric(store, "deleted_chunks_total") > deleted
    assert client.scrub()["bad_chunks"] == 0


def test_compaction_empties_the_directories_of_small_segments(store, client, bucket):
    for number in range(3):
        client.put(bucket, str(number), b"small")
    directories = {path.parent for path in chunk_files(store)}
    collect_all(store)
    wait_until(lambda: not any(directory.exists() for directory in directories))


def test_a_mostly_dead_segment_is_rewritten(store, client, bucket):
    for number in range(8):
        client.put(bucket, str(number), noise(200 * KIB, number))
    collect_all(store)
    assert len(chunk_files(store)) == 6
    for number in range(1, 8):
        client.delete(bucket, str(number))
    collect_all(store)
    assert sum(path.stat().st_size for path in chunk_files(store)) < 2.1 * 200 * KIB
    assert client.get(bucket, "0") == noise(200 * KIB, 0)
    assert refusal(client.get, bucket, "1").status == 404


def test_middling_objects_that_arrive_together_share_segments(store, client, bucket):
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda n: client.put(bucket, str(n), noise(MIB, n)), range(24)))
    assert len({chunks_of(store, bucket, str(n))[0]["name"] for n in range(24)}) < 24
    assert all(client.get(bucket, str(n)) == noise(MIB, n) for n in range(24))


def test_middling_objects_fill_segments_unasked_and_are_copied_once(tmp_path):
    with LocalStore(tmp_path, "rs:n=3,k=2", "3x1", tuning={"compact_seconds": 0.2}) as store:
        store.client.make_bucket("bucket")
        for number in range(35):
            store.client.put("bucket", str(number), noise(MIB, number))
        wait_until(lambda: len(chunk_files(store)) == 3 * (2 + 3), "two full segments, three left")
        assert metric(store, "rewritten_segments_total") == 32
        assert all(store.client.get("bucket", str(n)) == noise(MIB, n) for n in range(35))


def test_a_segment_with_all_the_extents_that_it_may_have_waits_no_more(tmp_path):
    few = "from coordinator.gc import compactor; compactor.MAX_EXTENTS = 4"
    env = customised(tmp_path / "site", few)
    with LocalStore(tmp_path / "store", "rs:n=3,k=2", "3x1", tuning=BY_HAND, env=env) as store:
        store.client.make_bucket("bucket")
        for keys, waiting in (("abc", 1), ("d", 0)):
            for key in keys:
                store.client.put("bucket", key, b"small")
            store.client.collect()
            assert metric(store, "small_segments") == waiting


@pytest.mark.timeout(1800)
def test_small_objects_take_at_most_twice_their_coded_size(tmp_path, record_property):
    """Nothing is asked for: background work alone gets there. The catalog's chunks count too."""

    def disk_use():
        return 512 * sum(each.st_blocks for each in statuses(found(store.dir, "nodes/*/c*/**/*")))

    with LocalStore(tmp_path, tuning={"compact_seconds": 1}) as store:
        store.client.make_bucket("small")
        for number in range(SMALL_OBJECTS):
            store.client.put("small", str(number), noise(KIB, number))
        limit = 2 * store.client.buckets()[0]["overhead"] * SMALL_OBJECTS * KIB
        if SMALL_OBJECTS < 10_000:
            limit += FIXED_BYTES
        wait_until(lambda: disk_use() <= limit, lambda: f"{disk_use()} > {limit}", seconds=600)
        record_property("bytes on disk per user byte", disk_use() / (SMALL_OBJECTS * KIB))
        for number in range(0, SMALL_OBJECTS, SMALL_OBJECTS // 100):
            assert store.client.get("small", str(number)) == noise(KIB, number)
