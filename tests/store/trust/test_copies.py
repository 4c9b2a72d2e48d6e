"""Any sound copy counts, one rule lets copies go, and what nothing names is held."""

import shutil

import pytest

from rackstore.local.store import LocalStore
from tests.support.contents import command
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_files,
    chunk_path,
    chunks_of,
    collect_all,
    flip_bit,
    logged,
    metric,
    noise,
    refusal,
    wait_until,
    wait_until_healthy,
    wipe,
)

DATA = noise(MIB)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Each rack has one chunk of a segment, and a node to stand in for that one's."""
    tuning = {**BY_HAND, "sweep_seconds": 1}
    with LocalStore(
        tmp_path_factory.mktemp("store"), "rs:n=3,k=2", "3x2", tuning=tuning
    ) as running:
        yield running


@pytest.mark.long
def test_a_grow_does_not_forget_the_copies_on_a_rack_that_is_down(tmp_path):
    objects = {f"{number}": noise(1_100_000, number) for number in range(30)}
    with LocalStore(tmp_path, tuning=BY_HAND) as store:
        client = store.client
        client.make_bucket("bucket")
        for key, data in objects.items():
            client.put("bucket", key, data)
        client.fail("r1")
        client.repair()
        command("grow", "--dir", tmp_path, "--rack", "r5", "--nodes", 4)
        wait_until(lambda: "new homes" not in client.status()["problem"])
        client.fail("r2", "wipe")
        client.restore("r1")
        client.restore("r2")
        assert {key: client.get("bucket", key) for key in objects} == objects
        assert client.repair()["unrecoverable_segments"] == 0
        wait_until_healthy(store)
        collect_all(store)
        client.fail("r3")
        assert {key: client.get("bucket", key) for key in objects} == objects


def test_a_copy_on_a_node_that_never_had_it_fills_its_slot(store, client, bucket, tmp_path):
    client.put(bucket, "key", DATA)
    first, second, third = chunks_of(store, bucket, "key")
    saved = shutil.copy(chunk_path(store, first), tmp_path)
    wipe(store, first["node"], second["node"])
    assert client.repair()["unrecoverable_segments"] >= 1
    assert [(o["key"], o["state"]) for o in client.damaged()["objects"]] == [("key", "gone")]

    shutil.copy(saved, chunk_path(store, {**first, "node": third["node"]}))
    client.repair()
    assert client.damaged() == {"objects": []}
    assert client.get(bucket, "key") == DATA


@pytest.mark.parametrize("slot", [0, 1], ids=["its own slot", "another slot"])
def test_a_spare_stays_while_a_chunk_that_counts_has_rotted(store, client, bucket, slot):
    client.put(bucket, "key", DATA)
    chunks = chunks_of(store, bucket, "key")
    mate = chunks[0]["node"][:-1] + {"1": "2", "2": "1"}[chunks[0]["node"][-1]]
    spare = chunk_path(store, {**chunks[0], "node": mate})
    spare.parent.mkdir(exist_ok=True)
    content = chunk_path(store, chunks[0]).read_bytes()
    flip_bit(chunk_path(store, chunks[slot]))
    spare.write_bytes(content)

    wait_until(lambda: client.status()["missing_chunks"] == 1, "the rot to be found unasked")
    client.collect()
    assert spare.exists()
    assert client.repair()["rebuilt_chunks"] == slot
    collect_all(store)
    assert client.scrub()["bad_chunks"] == 0


@pytest.mark.long
def test_a_drain_keeps_its_old_copies_while_another_node_is_down(tmp_path):
    with LocalStore(tmp_path, "rs:n=3,k=2", "4x1", tuning=BY_HAND) as store:
        client = store.client
        client.make_bucket("bucket")
        client.put("bucket", "key", DATA)
        leaving, down, _ = chunks_of(store, "bucket", "key")
        client.fail(down["node"])
        assert down["node"] in str(refusal(client.drain, leaving["node"]))
        assert chunks_of(store, "bucket", "key")[0]["node"] != leaving["node"]
        assert chunk_path(store, leaving).exists()
        client.restore(down["node"])
        client.drain(leaving["node"])
        assert chunk_files(store, leaving["node"]) == set()


def test_a_recode_waits_until_the_new_segment_can_be_fully_spread(store, client, bucket):
    client.put(bucket, "key", DATA)
    before = chunks_of(store, bucket, "key")
    client.fail("r1n1")
    assert refusal(client.recode, bucket, "rs:n=6,k=3").status == 503
    client.restore("r1n1")
    assert chunks_of(store, bucket, "key") == before
    client.recode(bucket, "rs:n=6,k=3")
    assert len(chunks_of(store, bucket, "key")) == 6


def test_one_full_node_does_not_cost_a_down_rack_its_copies(store, client, bucket):
    for key in ("a", "b"):
        client.put(bucket, key, noise(100 * KIB, key))
    placed = [chunk for key in ("a", "b") for chunk in chunks_of(store, bucket, key)]
    client.fail("r1")
    client.repair()
    before = [chunks_of(store, bucket, key) for key in ("a", "b")]
    client.fail(next(c["node"] for c in before[0] if c["rack"] == "r2"), "full")
    assert client.collect()["compacted_segments"] == 0
    client.fail("r3", "wipe")
    client.restore("r1")
    assert all(chunk_path(store, chunk).exists() for chunk in placed if chunk["rack"] == "r1")
    assert client.get(bucket, "a") == noise(100 * KIB, "a")


def test_an_upload_that_outlasts_the_loss_of_a_node_is_repaired(store, client, bucket):
    def written_bytes():
        return metric(store, "traffic_bytes_total", purpose="write")

    def body():
        yield noise(17 * MIB)
        # A chunk's file is there before its node has answered, and its bytes are counted after.
        wait_until(lambda: written_bytes() >= sent + 3 * 8 * MIB)
        client.fail(min(chunk_files(store) - earlier).parts[-4])
        assert client.repair()["rebuilt_chunks"] == 0
        yield b"end"

    earlier, sent = chunk_files(store), written_bytes()
    client.put(bucket, "key", body())
    assert client.repair()["rebuilt_chunks"] == 1
    assert {chunk["state"] for chunk in chunks_of(store, bucket, "key")} == {"ok"}


def test_damaged_does_not_take_a_rotten_spare_for_a_copy(store, client, bucket):
    client.put(bucket, "key", DATA)
    first, second, _ = chunks_of(store, bucket, "key")
    client.fail(first["node"])
    client.repair()
    stand_in = chunks_of(store, bucket, "key")[0]
    flip_bit(chunk_path(store, first))
    wipe(store, stand_in["node"], second["node"])
    assert [o["waiting_for"] for o in client.damaged()["objects"]] == [[first["node"]]]
    client.restore(first["node"])
    assert [o["state"] for o in client.damaged()["objects"]] == ["gone"]


def test_damaged_tells_what_waits_for_a_node_from_what_is_gone(store, client, bucket):
    client.put(bucket, "large", noise(300 * KIB))
    client.put(bucket, "tiny", b"It lies in one symbol.")
    client.put(bucket, "empty", b"")
    kept, *others = [chunk["rack"] for chunk in chunks_of(store, bucket, "tiny")]
    node_in = {chunk["rack"]: chunk["node"] for chunk in chunks_of(store, bucket, "large")}
    client.fail(others[0])
    assert client.damaged() == {"objects": []}
    client.fail(others[1])
    [waiting] = command("damaged", "--dir", store.dir)["objects"]
    assert (waiting["bucket"], waiting["key"], waiting["state"]) == (bucket, "large", "waiting")
    assert waiting["waiting_for"] == sorted(map(node_in.get, others))
    assert client.get(bucket, "tiny") == b"It lies in one symbol."

    wipe(store, others[0])
    [waiting] = client.damaged()["objects"]
    assert waiting["waiting_for"] == [node_in[others[1]]]
    wipe(store, others[1])
    [gone] = client.damaged()["objects"]
    assert (gone["key"], gone["state"], gone["waiting_for"]) == ("large", "gone", [])
    assert refusal(client.get, bucket, "large").status == 503
    assert kept not in client.status()["problem"]


def strand(store, client, bucket):
    """Leave on a node a chunk of an object that has been deleted. Returns its path."""
    client.put(bucket, "key", DATA)
    chunk = chunks_of(store, bucket, "key")[0]
    path = chunk_path(store, chunk)
    content = path.read_bytes()
    client.delete(bucket, "key")
    wait_until(lambda: not chunk_files(store), "a delete to free its space unasked")
    wait_until(lambda: not path.parent.exists(), "the node to remove the empty directory")
    path.parent.mkdir()
    path.write_bytes(content)
    wait_until(lambda: client.status()["held_chunks"] == 1, "the orphan to be held")
    return chunk["node"], path


def test_an_orphan_is_held_until_collect(store, client, bucket):
    _, path = strand(store, client, bucket)
    client.put(bucket, "later", DATA)
    client.delete(bucket, "later")
    wait_until(lambda: chunk_files(store) == {path}, "later garbage to go before it")
    client.collect()
    assert not path.exists()
    assert client.status()["held_chunks"] == 0


def test_an_orphan_goes_when_its_disk_is_short_of_space(store, client, bucket):
    node, path = strand(store, client, bucket)
    client.fail(node, "full")
    wait_until(lambda: not path.exists())


@pytest.mark.long
def test_an_orphan_goes_when_its_time_is_up(tmp_path):
    tuning = {"sweep_seconds": 1, "hold_seconds": 3}
    with LocalStore(tmp_path, "replica", tuning=tuning) as store:
        store.client.make_bucket("bucket")
        _, path = strand(store, store.client, "bucket")
        wait_until(lambda: not path.exists())
        assert [entry["chunks"] for entry in logged(store, "orphans released")] == [1]
