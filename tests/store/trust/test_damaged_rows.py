"""A damaged row in the catalog is an error, and never another object's bytes."""

import pytest

from rackstore.local.store import LocalStore
from tests.support.catalog import change_rows
from tests.support.stores import (
    BY_HAND,
    KIB,
    chunk_path,
    chunks_of,
    metric,
    noise,
    refusal,
    wait_until,
    wait_until_healthy,
)

OBJECTS = {key: noise(8 * KIB, key) for key in ("victim", "other", "third")}
CONTENT = "(SELECT content FROM objects WHERE bucket = :bucket AND key = CAST('{}' AS BLOB))"
VICTIM, OTHER = CONTENT.format("victim"), CONTENT.format("other")
SEGMENT = f"(SELECT segment FROM extents WHERE content = {VICTIM})"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(
        tmp_path_factory.mktemp("store"), "rs:n=3,k=2", "3x1", tuning=BY_HAND
    ) as running:
        yield running


@pytest.fixture
def change(store, client, bucket):
    """Runs SQL on the catalog of a bucket whose three objects share one segment."""
    for key, data in OBJECTS.items():
        client.put(bucket, key, data)
    client.collect()
    assert len({chunks_of(store, bucket, key)[0]["name"] for key in OBJECTS}) == 1

    def run(statement):
        assert change_rows(store, statement.replace(":bucket", f"'{bucket}'")) == 1

    return run


def keys_of(client):
    return [entry["key"] for entry in client.damaged()["objects"]]


@pytest.mark.parametrize(
    "statement",
    [
        f"UPDATE extents SET start = (SELECT start FROM extents WHERE content = {OTHER}) "
        f"WHERE content = {VICTIM}",
        f"UPDATE extents SET length = 3 * length WHERE content = {VICTIM}",
        f"UPDATE objects SET content = {OTHER} WHERE content = {VICTIM}",
        f"DELETE FROM extents WHERE content = {VICTIM}",
    ],
    ids=["start", "length", "content", "no extent"],
)
def test_a_damaged_row_is_an_error_and_harms_no_other_object(
    store, client, bucket, change, statement
):
    change(statement)
    assert "catalog" in str(refusal(client.get, bucket, "victim"))
    copy = {"x-amz-copy-source": f"/{bucket}/victim"}
    assert refusal(client.request, "PUT", f"/{bucket}/copy", headers=copy).status == 503
    assert client.scrub()["bad_rows"] == 1
    assert "1 objects have damaged rows" in client.status()["problem"]
    assert keys_of(client) == ["victim"]

    client.delete(bucket, "victim")
    client.delete(bucket, "third")
    client.collect()
    assert client.get(bucket, "other") == OBJECTS["other"]
    wait_until_healthy(store)


def test_a_damaged_segment_row_fails_all_its_objects_until_it_is_put_right(
    store, client, bucket, change
):
    change(f"UPDATE segments SET symbol_bytes = symbol_bytes - 1 WHERE id = {SEGMENT}")
    assert refusal(client.get, bucket, "other").status == 503
    assert client.scrub()["bad_rows"] == metric(store, "damaged_rows") == 3
    change(f"UPDATE segments SET symbol_bytes = symbol_bytes + 1 WHERE id = {SEGMENT}")
    assert {key: client.get(bucket, key) for key in OBJECTS} == OBJECTS
    wait_until_healthy(store)


def test_a_scrub_revives_a_segment_that_is_wrongly_marked_dead(store, client, bucket, change):
    change(f"UPDATE segments SET dead_at = {1 << 40} WHERE id = {SEGMENT}")
    chunk_path(store, chunks_of(store, bucket, "other")[0]).unlink()
    assert client.scrub()["bad_chunks"] == 1
    assert client.repair()["rebuilt_chunks"] == 1


def test_a_damaged_checksum_is_mended_from_the_other_chunks(store, client, bucket, change):
    wrong = "CAST('8 bytes!' AS BLOB)"
    change(f"UPDATE chunks SET checksum = {wrong} WHERE slot = 0 AND segment = {SEGMENT}")
    assert client.scrub()["bad_chunks"] == 1
    assert client.get(bucket, "victim") == OBJECTS["victim"]
    assert client.repair()["rebuilt_chunks"] == 1
    assert client.scrub()["bad_chunks"] == 0


def test_a_segment_is_not_collected_on_the_word_of_its_counter(store, client, bucket, change):
    change(f"UPDATE segments SET live_bytes = 0, dead_at = 1 WHERE id = {SEGMENT}")
    wait_until(lambda: client.status()["garbage_segments"] == 0)
    client.collect()
    assert {key: client.get(bucket, key) for key in OBJECTS} == OBJECTS
