"""A full store gets out by deletes."""

import pytest

from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from tests.support.disks import on_small_disks
from tests.support.stores import MIB, chunk_files, customised, noise, statuses, wait_until

OBJECT_BYTES = 100_000
TROUBLES = "none", "a few deleted", "a node down", "no byte free"
NOTHING_UNASKED = """
    from coordinator.store import Store

    workers, idle = Store.workers, ("journal", "snapshot", "collect", "delete", "compact")
    Store.workers = lambda store: [each for each in workers(store) if each.name not in idle]
"""
SCALED_DOWN = "from coordinator.segments import lifetime; lifetime.FULL_SEGMENT_BYTES = 2**20"


def data_of(key):
    return noise(OBJECT_BYTES, key)


def takes(client, key):
    try:
        client.put("bucket", key, data_of(key))
    except RackstoreError as error:
        assert error.status == 503
        return False
    return True


def fill(store):
    """With objects that share segments, so that deleting some frees none. Returns their keys."""
    client, keys = store.client, []
    client.make_bucket("bucket")
    while takes(client, key := f"{len(keys):04}"):
        keys.append(key)
        if len(keys) % 12 == 0:
            client.collect()
    return keys


def stored_bytes(store):
    return sum(status.st_size for status in statuses(chunk_files(store)))


def test_deletes_that_outrun_background_work_free_their_own_room(tmp_path):
    """There are more of them than the logs hold, and something else has taken every free byte."""
    env = customised(tmp_path / "hook", NOTHING_UNASKED)
    store = LocalStore(tmp_path / "store", "rs:n=3,k=2", "3x1", env=env)
    with on_small_disks(store, 6 * MIB) as disks:
        client, keys = store.client, [f"{number:04}" for number in range(100)]
        client.make_bucket("bucket")
        for key in keys:
            client.put("bucket", key, data_of(key))
            if key.endswith("0"):
                client.repair()  # It ships, so the logs stay short.
        for disk in disks.values():
            disk.fill()
        full = stored_bytes(store)
        for key in keys[1:]:
            client.delete("bucket", key)
        # Once some room is back the logs grow into it, and the rest waits for background work.
        assert stored_bytes(store) < full
        assert [entry.key for entry in client.list("bucket")] == keys[:1]
        assert client.get("bucket", keys[0]) == data_of(keys[0])


@pytest.mark.long
@pytest.mark.parametrize("trouble", TROUBLES)
def test_space_comes_back_unasked(tmp_path, trouble):
    """Each node has a fifth of a segment, which fits into its reserve as on a disk of real size."""
    env, tuning = customised(tmp_path / "hook", SCALED_DOWN), {"compact_seconds": 1}
    store = LocalStore(tmp_path / "store", "rs:n=8,k=5", "4x2", heal=True, tuning=tuning, env=env)
    with on_small_disks(store, (8 if trouble == "no byte free" else 6) * MIB) as disks:
        client, keys = store.client, fill(store)
        full = stored_bytes(store)
        kept = keys[::4]
        if trouble == "a few deleted":
            kept = sorted(set(keys) - set(kept))
        elif trouble == "a node down":
            client.fail("r1n1")
        elif trouble == "no byte free":
            kept = keys[len(keys) // 2 :: 4]
            for disk in disks.values():
                disk.fill()
        for key in sorted(set(keys) - set(kept)):
            client.delete("bucket", key)

        wait_until(lambda: stored_bytes(store) < 0.85 * full, "space to come back")
        wait_until(lambda: takes(client, "after"), "a write to be taken")
        client.collect()
        assert all(client.get("bucket", key) == data_of(key) for key in kept)
