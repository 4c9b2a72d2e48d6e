"""Old versions on live processes: rules that act, background work, and a lost catalog."""

from datetime import UTC, datetime

import pytest

from rackstore.local.store import LocalStore
from tests.support.catalog import change_rows
from tests.support.contents import begin_upload, command
from tests.support.recovery import lose_catalog, repair_until_healthy
from tests.support.stores import (
    chunk_files,
    collect_until,
    metric,
    new_bucket,
    noise,
    refusal,
    wait_until,
    wipe,
)

CODE, COLD = "rs:n=3,k=1", "rs:n=3,k=2"
TUNING = {"lifecycle_day_seconds": 0.5, "compact_seconds": 0.5}
OLD, NEW = noise(20_000, "old"), noise(30_000, "new")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), CODE, "3x1", tuning=TUNING) as running:
        yield running


@pytest.fixture
def bucket(store, request):
    """With versioning, and two versions of `key`."""
    store.client.set_versioning(name := new_bucket(store, request))
    for data in (OLD, NEW):
        store.client.put(name, "key", data)
    return name


def rule(prefix="", **actions):
    return {"Filter": {"Prefix": prefix}, "Status": "Enabled", **actions}


def contents(client, bucket):
    listed = client.versions(bucket)
    return [None if e.is_marker else client.get(bucket, e.key, version=e.version) for e in listed]


def codes(client, bucket):
    """Of each version's segments."""
    places = [client.placement(bucket, e.key, e.version) for e in client.versions(bucket)]
    return [{segment["code"] for segment in place["segments"]} for place in places]


def test_rules_empty_a_bucket_and_its_space_comes_back(store, bucket):
    client = store.client
    begin_upload(client, f"/{bucket}/unfinished", NEW)
    actions = {
        "Expiration": {"Days": 1},
        "NoncurrentVersionExpiration": {"NoncurrentDays": 1},
        "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 1},
    }
    client.set_lifecycle(bucket, [rule(**actions)])
    collect_until(store, lambda: not list(client.versions(bucket)) and not chunk_files(store))
    done = {"expire": 1, "expire-noncurrent": 2, "remove-marker": 1, "abort-upload": 1}
    assert {a: metric(store, "lifecycle_actions_total", action=a) for a in done} == done
    client.remove_bucket(bucket)


def test_old_versions_move_to_another_code_and_stay_there(store, bucket):
    client = store.client
    [[warm], _] = codes(client, bucket)
    move = {"NoncurrentDays": 0, "StorageClass": COLD}
    client.set_lifecycle(bucket, [rule(NoncurrentVersionTransition=[move])])
    wait_until(lambda: codes(client, bucket)[1] != {warm}, "the transition")
    [cold], [_, old] = codes(client, bucket)[1], client.versions(bucket)
    assert ("k=2" in cold, old.storage_class, codes(client, bucket)[0]) == (True, COLD, {warm})

    client.set_lifecycle(bucket, [])
    source = {"x-amz-copy-source": f"{bucket}/key?versionId={old.version}"}
    client.request("PUT", f"/{bucket}/copy", headers=source)
    wait_until(lambda: codes(client, bucket)[0] == {warm}, "the copy to get its bucket's code")
    client.recode(bucket, "rs:n=2,k=1")
    client.collect()
    copy, current, moved = codes(client, bucket)
    assert copy == current != {warm} and moved == {cold}
    assert contents(client, bucket) == [OLD, NEW, OLD]


def test_old_versions_are_compacted_recoded_and_repaired(store, bucket):
    client = store.client
    client.delete(bucket, "key")
    client.collect()
    client.recode(bucket, COLD)
    for rack in ("r1", "r2"):
        wipe(store, rack)
        repair_until_healthy(store)
    assert contents(client, bucket) == [None, NEW, OLD]
    old = list(client.versions(bucket))[-1]
    [segment] = client.placement(bucket, "key", old.version)["segments"]
    assert "k=2" in segment["code"]


def test_a_scrub_finds_a_damaged_old_version_and_damaged_names_it(store, bucket):
    client = store.client
    [_, old] = client.versions(bucket)

    def shift(by):
        change_rows(
            store, f"UPDATE versions SET content = content + {by} WHERE bucket = '{bucket}'"
        )

    shift(1)
    assert client.scrub()["bad_rows"] == 1
    [damaged] = client.damaged()["objects"]
    assert (damaged["key"], damaged["version"]) == ("key", old.version)
    assert refusal(client.get, bucket, "key", version=old.version).status == 503
    assert client.get(bucket, "key") == NEW
    shift(-1)
    wait_until(lambda: not client.damaged()["objects"], "the mended row to be noticed")


def test_versions_locks_rules_and_counts_survive_the_loss_of_the_catalog(store, bucket):
    client, until = store.client, datetime(2140, 1, 1, tzinfo=UTC)
    [_, old] = client.versions(bucket)
    client.set_object_lock(bucket)
    client.set_retention(bucket, "key", "compliance", until, version=old.version)
    client.set_legal_hold(bucket, "key")
    client.collect()  # so that some of it is in a snapshot, and the rest is not
    client.delete(bucket, "key")
    client.set_lifecycle(bucket, [rule(NoncurrentVersionExpiration={"NoncurrentDays": 1})])
    client.set_quota(bucket, 10**6)
    begin_upload(client, f"/{bucket}/unfinished", OLD)

    def state():
        rules = client.lifecycle(bucket), client.object_lock(bucket)
        return client.buckets(), list(client.versions(bucket)), contents(client, bucket), rules

    before = state()
    lose_catalog(store)
    command("recover", "--dir", store.dir)
    store.start()
    client = store.client
    assert state() == before
    assert refusal(client.delete, bucket, "key", version=old.version).status == 403
    client.set_legal_hold(bucket, "key", False, version=before[1][1].version)
    wait_until(lambda: len(list(client.versions(bucket))) == 2, "the rule to act")
    assert contents(client, bucket) == [None, OLD]
