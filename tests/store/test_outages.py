"""Reads, writes and deletes while nodes are down, slow or full, with the default code."""

import os
import signal
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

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
    metric,
    node_status,
    noise,
    refusal,
    wait_for_state,
    wipe,
)

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), tuning=BY_HAND) as running:
        yield running


def at_home(store, bucket, key):
    chunks = chunks_of(store, bucket, key)
    return all((chunk["node"], chunk["state"]) == (chunk["home"], "ok") for chunk in chunks)


def test_chunks_of_different_writes_never_mix(store, client, bucket):
    old, new = noise(MIB, "old"), noise(MIB, "new")
    client.put(bucket, "key", old)
    client.fail("r1")
    client.put(bucket, "key", noise(MIB, "first try"))
    client.put(bucket, "key", new)
    client.restore("r1")
    assert client.get(bucket, "key") == new
    client.repair()
    for rack in ("r1", "r2", "r3", "r4"):
        client.fail(rack)
        assert client.get(bucket, "key") == new
        client.restore(rack)
    collect_all(store)


def test_a_delete_outlasts_a_node_that_missed_it(store, client, bucket):
    client.put(bucket, "key", noise(MIB))
    files = {chunk["node"]: chunk_path(store, chunk) for chunk in chunks_of(store, bucket, "key")}
    client.fail("r3n2")
    client.delete(bucket, "key")
    collect_until(store, lambda: [n for n, path in files.items() if path.exists()] == ["r3n2"])
    client.restore("r3n2")
    client.repair()
    assert refusal(client.get, bucket, "key").code == "NoSuchKey"
    assert not list(client.list(bucket))
    collect_until(store, lambda: not chunk_files(store))


def test_a_write_made_with_a_node_down_gets_its_full_protection(store, client, bucket):
    data = noise(MIB)
    client.fail("r2n3")
    client.put(bucket, "key", data)
    (away,) = [chunk for chunk in chunks_of(store, bucket, "key") if chunk["node"] != chunk["home"]]
    assert (away["home"], away["rack"]) == ("r2n3", "r2")
    client.restore("r2n3")
    assert client.status()["misplaced_chunks"] == 1

    repaired = client.repair()

    assert repaired["moved_bytes"] > repaired["rebuilt_bytes"] == 0
    assert at_home(store, bucket, "key")
    assert client.status()["healthy"]
    assert client.margin() == {"nodes": 4, "racks": 1, "unreadable_segments": 0}
    client.fail("r4")
    assert client.get(bucket, "key") == data


def test_a_write_with_a_node_down_survives_any_rack_at_once(client, bucket):
    data = noise(MIB)
    client.fail("r1n1")
    client.put(bucket, "key", data)
    for rack in ("r2", "r3", "r4", "r1"):
        client.fail(rack)
        assert client.get(bucket, "key") == data
        client.restore(rack)


def test_a_write_with_a_rack_down_survives_one_more_node(store, client, bucket):
    data = noise(MIB)
    client.fail("r1")
    client.put(bucket, "key", data)
    held = Counter(chunk["node"] for chunk in chunks_of(store, bucket, "key"))
    assert (held.total(), len(held)) == (16, 12)
    for node, _ in held.most_common(4):
        client.fail(node)
        assert client.get(bucket, "key") == data
        client.restore(node)


@pytest.mark.parametrize("size", [KIB, MIB])
def test_a_write_that_would_not_survive_a_loss_is_refused(store, client, bucket, size):
    client.put(bucket, "key", noise(size, "old"))
    refused = metric(store, "refused_writes_total")
    for target in ("r1", "r2", "r3", "r4n1", "r4n2"):
        client.fail(target)

    error = refusal(client.put, bucket, "key", noise(size, "new"))

    assert (error.status, error.reason) == (503, "TooFewNodes")
    assert all(f"{node} (rack {node[:2]})" in str(error) for node in ("r1n1", "r3n4", "r4n2"))
    assert "r4n3" not in str(error)
    assert metric(store, "refused_writes_total") > refused
    client.restore("c1")
    assert client.get(bucket, "key") == noise(size, "old")
    collect_all(store)


@pytest.mark.parametrize("mode", ["kill", pytest.param("partition", marks=pytest.mark.long)])
def test_beyond_what_the_code_survives_nothing_is_destroyed(store, client, bucket, mode):
    data = noise(MIB)
    client.put(bucket, "key", data)
    chunks = chunks_of(store, bucket, "key")
    for rack in ("r1", "r3"):
        client.fail(rack, mode)

    error = refusal(client.get, bucket, "key")

    assert (error.status, error.reason) == (503, "")
    assert all(f"r{rack}n{node}" in str(error) for rack in (1, 3) for node in (1, 2, 3, 4))
    assert "r2n" not in str(error)
    assert client.stat(bucket, "key").size == len(data)
    assert client.margin()["unreadable_segments"] == 1
    if mode == "kill":
        assert client.repair()["unrecoverable_segments"] == 1
    client.collect()
    client.restore("c1")
    assert chunks_of(store, bucket, "key") == chunks
    assert all(chunk_path(store, chunk).exists() for chunk in chunks)
    assert client.get(bucket, "key") == data
    client.put(bucket, "more", data)
    assert client.repair()["rebuilt_bytes"] == 0
    assert client.status()["healthy"]


def test_writes_go_round_a_full_disk(store, client, bucket):
    client.fail("r2n2", "full")
    client.put(bucket, "key", noise(MIB))
    assert "r2n2" not in {chunk["node"] for chunk in chunks_of(store, bucket, "key")}
    assert client.get(bucket, "key") == noise(MIB)
    assert node_status(store, "r2n2")["state"] == "full"


def test_a_full_rack_is_no_excuse_for_a_write_that_cannot_lose_a_rack(client, bucket):
    client.fail("r2", "full")
    error = refusal(client.put, bucket, "key", noise(MIB))
    assert error.status == 503
    assert "full: r2n1" in str(error)


def test_a_full_store_reads_deletes_and_gives_space_back(store, client, bucket):
    for key in ("kept", "deleted"):
        client.put(bucket, key, noise(MIB, key))
    client.fail("c1", "full")
    error = refusal(client.put, bucket, "kept", b"new")
    assert error.status == 503
    assert "full" in str(error)
    assert client.get(bucket, "kept") == noise(MIB, "kept")
    client.delete(bucket, "deleted")
    collect_all(store)
    assert len(chunk_files(store)) == 16


@pytest.mark.parametrize("mode", ["slow", "freeze", "partition"])
def test_reads_and_writes_go_round_a_node_that_hangs(store, client, bucket, mode):
    data = noise(MIB)
    client.put(bucket, "before", data)
    node = next(c["node"] for c in chunks_of(store, bucket, "before") if 0 in c["symbols"])
    decoded = metric(store, "degraded_reads_total")
    client.fail(node, mode)

    assert client.get(bucket, "before") == data
    assert metric(store, "degraded_reads_total") > decoded
    for key, size in (("small", KIB), ("large", MIB)):
        client.put(bucket, key, data[:size])
        assert node not in {chunk["node"] for chunk in chunks_of(store, bucket, key)}
        assert client.get(bucket, key) == data[:size]


@pytest.mark.parametrize("request_is", ["read", "write"])
def test_a_request_under_way_is_hedged(store, client, bucket, request_is):
    data = noise(MIB)
    client.put(bucket, "key", data)
    node = next(c["node"] for c in chunks_of(store, bucket, "key") if 0 in c["symbols"])
    hedges = metric(store, "hedges_total")
    for _ in range(5):  # a heartbeat may notice the node first, and then nothing is sent to it
        client.restore(node)
        client.fail(node, "slow")
        if request_is == "write":
            client.put(bucket, "key", data)
        assert client.get(bucket, "key") == data
        if metric(store, "hedges_total") > hedges:
            return
    pytest.fail("no request was given up")


def test_slow_nodes_serve_when_nothing_else_will_do(store, client, bucket):
    data = noise(MIB)
    client.put(bucket, "key", data)
    client.fail("r1")
    client.fail("r2", "slow")
    wait_for_state(store, "r2n1", "slow")
    client.fail("r3", "full")
    client.fail("r4", "full")
    client.fail("r2n2", "full")
    client.fail("r2n3", "full")
    assert refusal(client.put, bucket, "other", data).status == 503
    assert client.get(bucket, "key") == data


def test_a_write_goes_on_without_a_silent_rack_before_that_is_down(store, client, bucket):
    def rack():
        return [node for node in client.status()["nodes"] if node["rack"] == "r1"]

    for node in rack():  # `fail` would have the coordinator find out at once
        os.kill(node["pid"], signal.SIGSTOP)
    client.put(bucket, "key", noise(KIB))
    assert {node["state"] for node in rack()} == {"slow"}
    assert "r1" not in {chunk["rack"] for chunk in chunks_of(store, bucket, "key")}
    for node in rack():
        os.kill(node["pid"], signal.SIGCONT)


def test_a_node_rebuilt_elsewhere_gets_its_chunks_back(store, client, bucket):
    data = noise(MIB)
    client.put(bucket, "key", data)
    client.fail("r4")
    assert client.repair()["rebuilt_chunks"] == 4
    assert "r4" not in {chunk["rack"] for chunk in chunks_of(store, bucket, "key")}
    wipe(store, "r4n1")
    client.restore("r4")
    assert client.repair()["moved_bytes"] > 0
    assert at_home(store, bucket, "key")
    collect_all(store)
    assert client.get(bucket, "key") == data


def test_bad_input_gets_a_clear_error_and_changes_nothing(client, bucket):
    for status, words, action, *arguments in [
        (404, "no-such-bucket", client.get, "no-such-bucket", "key"),
        (404, "no-such-bucket", client.put, "no-such-bucket", "key", b"data"),
        (404, "no-such-key", client.get, bucket, "no-such-key"),
        (404, "no-such-key", client.placement, bucket, "no-such-key"),
        (400, "no code or family 'clusterd'", client.make_bucket, "new", "clusterd"),
        (400, "1 ≤ k ≤ n", client.make_bucket, "new", "rs:n=3,k=4"),
        (400, "needs 7 racks of 2 nodes", client.make_bucket, "new", "bfr-plane-msr"),
        (400, "needs 3 clusters of 3 racks of 2 nodes", client.make_bucket, "new", "bfr-lrc"),
        (400, "needs 20 nodes", client.make_bucket, "new", "rs:n=20,k=10"),
        (404, "no node, rack or cluster r9", client.fail, "r9"),
        (404, "no node, rack or cluster r9", client.restore, "r9"),
        (400, "mode", client.fail, "r1", "melt"),
    ]:
        error = refusal(action, *arguments)
        assert error.status == status, error
        assert words in str(error)
    assert [entry["name"] for entry in client.buckets()] == [bucket]
    assert client.status()["healthy"]


@pytest.mark.parametrize(
    "code", ["clustered", pytest.param("clustered-functional", marks=pytest.mark.long)]
)
def test_a_rack_that_was_rebuilt_elsewhere_still_counts_when_it_returns(store, client, code):
    """Three racks that share sixteen chunks cannot lose one. With the fourth back, they can."""
    data, bucket = noise(MIB), f"returns-{code}"
    client.make_bucket(bucket, code)
    client.put(bucket, "key", data)
    client.fail("r4")
    client.repair()
    client.collect()
    ((fullest, count),) = Counter(c["rack"] for c in chunks_of(store, bucket, "key")).most_common(1)
    assert count > 5
    wipe(store, fullest)
    assert refusal(client.get, bucket, "key").status == 503
    client.restore("r4")
    client.collect()

    assert client.repair()["unrecoverable_segments"] == 0

    assert client.get(bucket, "key") == data
    assert at_home(store, bucket, "key")
    client.delete(bucket, "key")
    collect_until(store, lambda: not chunk_files(store))


def test_recoding_waits_for_a_rack_that_is_down(store, client, bucket):
    data = noise(MIB)
    client.put(bucket, "key", data)
    before = chunks_of(store, bucket, "key")
    client.fail("r1")
    assert "r1n1" in str(refusal(client.recode, bucket, "rs"))
    client.restore("r1")
    assert chunks_of(store, bucket, "key") == before
    assert client.recode(bucket, "rs")["recoded_bytes"] == len(data)
    assert client.get(bucket, "key") == data


def test_a_read_that_cannot_end_is_refused_before_it_begins(store, client, bucket):
    client.put(bucket, "key", noise(17 * MIB))
    last = client.placement(bucket, "key")["segments"][-1]
    for chunk in last["chunks"][:6]:
        chunk_path(store, chunk).unlink()
    client.scrub()
    assert refusal(client.get, bucket, "key").status == 503


def test_small_reads_that_share_a_fetch_each_get_their_own_bytes(store, client, bucket):
    objects = {f"key-{i}": noise(KIB + i, i) for i in range(64)}
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda key: client.put(bucket, key, objects[key]), objects))
        segments = {client.placement(bucket, key)["segments"][0]["id"] for key in objects}
        assert len(segments) < len(objects), "some were written together"
        for _ in range(2):
            assert list(pool.map(partial(client.get, bucket), objects)) == list(objects.values())
            client.fail("r1")
