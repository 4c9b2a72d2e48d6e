"""Stores and nodes that start again: after a stop, a kill, an upgrade, or on the wrong disk."""

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_files,
    chunk_path,
    chunks_of,
    customised,
    node_status,
    noise,
    wait_until,
    wipe,
)

pytestmark = pytest.mark.long

NEW_RELEASE = """
    # A release in which the preset msr is another code altogether.
    from rackcodes.registry import family_of

    family_of("msr").presets["msr"] = "n=5,k=2,d=3"
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), "msr", "3x2", tuning=BY_HAND) as running:
        yield running


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_data_survives_a_restart(store, bucket, end):
    objects = {str(size): noise(size) for size in (0, KIB, 3 * MIB)}
    for key, data in {**objects, "deleted": b"gone"}.items():
        store.client.put(bucket, key, data)
    store.client.delete(bucket, "deleted")
    listing = list(store.client.list(bucket))
    getattr(store, end)()
    store.start()
    assert list(store.client.list(bucket)) == listing
    assert {key: store.client.get(bucket, key) for key in objects} == objects
    assert store.client.status()["healthy"]


def test_old_data_reads_and_repairs_after_its_preset_has_changed(store, bucket, tmp_path):
    store.client.put(bucket, "key", noise(MIB))
    originals = [chunk_path(store, c).read_bytes() for c in chunks_of(store, bucket, "key")]
    store.stop()
    store.extra_env = customised(tmp_path, NEW_RELEASE)
    store.start()
    client = store.client
    client.make_bucket("new", "msr")
    client.put("new", "key", noise(MIB))
    assert (len(originals), len(chunks_of(store, "new", "key"))) == (6, 5)

    wipe(store, "r1")
    assert client.get(bucket, "key") == client.get("new", "key") == noise(MIB)
    assert client.repair()["unrecoverable_segments"] == 0
    assert [chunk_path(store, c).read_bytes() for c in chunks_of(store, bucket, "key")] == originals


def swap_disks(nodes):
    for old, new in (("r1n1", "spare"), ("r1n2", "r1n1"), ("spare", "r1n2")):
        (nodes / old).rename(nodes / new)


def test_nodes_on_each_others_disks_say_so_and_delete_nothing(store, bucket):
    store.client.put(bucket, "key", noise(MIB))
    files = {chunk_path(store, chunk) for chunk in chunks_of(store, bucket, "key")}
    swap_disks(store.dir / "nodes")
    try:
        wait_until(lambda: "is the disk of node r1n2" in node_status(store, "r1n1")["detail"])
        assert node_status(store, "r1n1")["state"] == "refused"
        assert store.client.get(bucket, "key") == noise(MIB)
        store.stop()
        store.start()
        assert node_status(store, "r1n1")["state"] == "down"
        assert store.client.get(bucket, "key") == noise(MIB)
        assert store.client.scrub()["unreachable_nodes"] == ["r1n1", "r1n2"]
        store.client.collect()
    finally:
        swap_disks(store.dir / "nodes")
    store.client.restore("r1")
    assert files <= chunk_files(store)
    assert store.client.scrub()["bad_chunks"] == 0


def test_a_node_that_cannot_read_its_disk_says_so_and_deletes_nothing(store, bucket):
    store.client.put(bucket, "key", noise(MIB))
    node = chunks_of(store, bucket, "key")[0]["node"]
    store.client.fail(node)
    files, identity = chunk_files(store, node), store.dir / "nodes" / node / "identity.json"
    content = identity.read_bytes()
    identity.unlink()
    identity.mkdir()  # reading it is an I/O error, even for root
    try:
        store.stop()
        store.start()
        assert node_status(store, node)["state"] == "down"
        assert f"cannot read {identity}" in store._said()
        assert store.client.get(bucket, "key") == noise(MIB)
        store.client.collect()
        assert chunk_files(store, node) == files
    finally:
        identity.rmdir()
        identity.write_bytes(content)
    store.client.restore(node)
    assert store.client.scrub()["bad_chunks"] == 0


def test_chunks_taken_for_lost_count_again_when_their_disks_return(store, bucket, tmp_path):
    """As when nodes start before their disks are mounted."""
    client, nodes = store.client, store.dir / "nodes"
    client.put(bucket, "key", noise(MIB))
    unmounted = [f"r{rack}n{node}" for rack in (1, 2, 3) for node in (1, 2)][:5]
    client.fail("c1")
    for node in unmounted:
        (nodes / node).rename(nodes / f"{node}.disk")
    client.restore("c1")
    assert client.repair()["unrecoverable_segments"] >= 1
    client.collect()

    client.fail("c1")
    for node in unmounted:
        (nodes / node).rename(tmp_path / node)
        (nodes / f"{node}.disk").rename(nodes / node)
    client.restore("c1")
    assert client.get(bucket, "key") == noise(MIB)
    wait_until(lambda: {chunk["state"] for chunk in chunks_of(store, bucket, "key")} == {"ok"})
