"""A service dies at each step of write, packing, repair, compaction and clean-up, and comes back.

A node that crashes also loses whatever it had not synced.
"""

import re
import signal
from pathlib import Path

import psutil
import pytest

from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from tests.support.paths import ROOT
from tests.support.stores import (
    BY_HAND,
    KIB,
    chunk_path,
    chunks_of,
    collect_all,
    customised,
    noise,
    wait_until,
)

pytestmark = pytest.mark.long

NODE = "r1n1"
STEPS = r"(write|pack|repair|rewrite|collect)-|node\.(write|rebuild|delete)"
REARM = """
    # Each service that the keeper forks takes the crash point that the test has left for it.
    import os

    def rearm():
        try:
            with open(os.environ["RACKSTORE_CRASH_ONCE"] + ".next") as file:
                os.environ["RACKSTORE_CRASH"] = file.read()
        except FileNotFoundError:
            pass

    os.register_at_fork(after_in_child=rearm)
"""
OLD, NEW = noise(300 * KIB, "old"), noise(300 * KIB, "new")


def write(store, bucket, objects):
    objects["key"].append(NEW)
    store.client.put(bucket, "key", NEW)
    objects["key"] = [NEW]


def repair(store, bucket, objects):
    chunk = next(chunk for chunk in chunks_of(store, bucket, "key") if chunk["home"] == NODE)
    chunk_path(store, chunk).unlink(missing_ok=True)
    store.client.repair()


def compact(store, bucket, objects):
    for key in ("small", "smaller"):
        objects.setdefault(key, [None]).append(key.encode())
        store.client.put(bucket, key, key.encode())
        objects[key] = [key.encode()]
    store.client.collect()


def clean_up(store, bucket, objects):
    store.client.put(bucket, "doomed", NEW)
    objects["doomed"] = [NEW, None]
    store.client.delete(bucket, "doomed")
    objects["doomed"] = [None]
    store.client.collect()


POINTS = {
    "write-encoded": write,
    "write-stored": write,
    "write-committed": write,
    "pack-stored": compact,
    "pack-committed": compact,
    "repair-stored": repair,
    "repair-committed": repair,
    "rewrite-stored": compact,
    "rewrite-committed": compact,
    "collect-committed": clean_up,
    "collect-deleted": clean_up,
    "backup-stored": clean_up,
    "node.write.shelved": write,
    "node.write.created": write,
    "node.write.written": write,
    "node.write.synced": write,
    "node.write.durable": write,
    "node.write.answering": write,
    "node.rebuild.slice": repair,
    "node.rebuild.checked": repair,
    "node.rebuild.stored": repair,
    "node.delete.unlinked": clean_up,
    "node.delete.durable": clean_up,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crashes")
    env = customised(folder / "site", REARM) | {"RACKSTORE_CRASH_ONCE": str(folder / "crashed")}
    tuning = {**BY_HAND, "inline_bytes": KIB}
    with LocalStore(folder / "store", "rs:n=6,k=3", "3x2", tuning=tuning, env=env) as running:
        yield running


def test_no_crash_point_of_this_work_is_left_out():
    root = ROOT
    sources = [*root.glob("coordinator/**/*.py"), *root.glob("storagenode/**/*.py")]
    found = {n for path in sources for n in re.findall(r'crash_point\("(.+?)"', path.read_text())}
    assert {n for n in found if re.match(STEPS, n)} <= POINTS.keys()


@pytest.mark.parametrize(
    "point", [pytest.param(p, marks=() if "stored" in p else pytest.mark.long) for p in POINTS]
)
def test_nothing_is_lost_or_left_over(store, client, bucket, point):
    """`make test` takes the points between storing chunks and committing them."""
    crashed = Path(store.extra_env["RACKSTORE_CRASH_ONCE"])
    on_node = point.startswith("node.")
    client.put(bucket, "key", OLD)
    objects = {"key": [OLD]}  # what each key may hold
    client.collect()  # so that the next segment starts a new directory, and nothing is pending

    crashed.unlink(missing_ok=True)
    crashed.with_suffix(".next").write_text(point)
    if on_node:
        client.fail(NODE)
        client.restore(NODE)
    else:
        store.signal_coordinator(signal.SIGKILL)
        store.wait_until_serving()

    def reached():
        try:
            POINTS[point](store, bucket, objects)
        except RackstoreError:
            if on_node or not crashed.exists():
                raise
        return crashed.exists()

    wait_until(reached, point)
    name, pid = wait_until(lambda: crashed.read_text().split())
    assert name == point
    wait_until(lambda: not psutil.pid_exists(int(pid)), "the service to die")
    store.wait_until_serving()
    client.restore("c1")

    def settled():
        assert client.repair()["unrecoverable_segments"] == 0
        return client.status()["healthy"]

    wait_until(settled)
    listed = {entry.key for entry in client.list(bucket)}
    for key, allowed in objects.items():
        assert (client.get(bucket, key) if key in listed else None) in allowed
    collect_all(store)
    assert client.scrub()["bad_chunks"] == 0
