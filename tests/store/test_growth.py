"""Adding a rack, draining another and changing a bucket's code, under load and interrupted."""

from collections import Counter

import pytest

from rackcodes import build_code
from rackcodes.analysis.survival import decodes
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from tests.support.contents import Load, command
from tests.support.stores import (
    BY_HAND,
    chunk_files,
    chunk_path,
    chunks_of,
    customised,
    logged,
    noise,
    refusal,
    wait_until,
    wait_until_healthy,
)

OBJECTS = {f"fixed-{number}": noise(40_000, number) for number in range(10)}
DIES_WHEN_TOLD = """
    import os, signal, sys

    from coordinator.data import rewriter

    def crash_point(name):
        '''A file that is named after the point counts the passes down.'''
        path = os.path.join(os.path.dirname(__file__), name)
        if os.path.exists(path):
            if left := os.path.getsize(path):
                os.truncate(path, left - 1)
            else:
                os.unlink(path)
                os.kill(os.getpid(), signal.SIGKILL)

    for name, module in list(sys.modules.items()):
        if name.startswith("coordinator.") and hasattr(module, "crash_point"):
            module.crash_point = crash_point
    rewriter.MAX_EXTENTS = 3
"""

pytestmark = pytest.mark.timeout(1200)


def placed(store):
    return {key: chunks_of(store, "bucket", key) for key in OBJECTS}


def require_protection(store, code):
    """Every object has all its chunks on disk, and can lose any one rack."""
    for key in OBJECTS:
        wait_until(lambda key=key: _on_disk(store, key, build_code(code)))


def _on_disk(store, key, code):
    chunks = chunks_of(store, "bucket", key)
    present = all(chunk_path(store, chunk).exists() for chunk in chunks)
    if chunks != chunks_of(store, "bucket", key):
        return False  # it moved while it was looked at
    assert present and "missing" not in {chunk["state"] for chunk in chunks}
    assert len({chunk["node"] for chunk in chunks}) == code.slots
    for rack in {chunk["rack"] for chunk in chunks}:
        assert decodes(code, frozenset(c["slot"] for c in chunks if c["rack"] != rack))
    return True


@pytest.mark.long
def test_grow_drain_and_recode_are_each_killed_halfway_and_run_again(tmp_path):
    hook = tmp_path / "hook"
    environment = customised(hook, DIES_WHEN_TOLD)

    def killed(point, passes, action, *arguments):
        """The coordinator dies in the middle of `action`, and `up` starts another."""
        (hook / point).write_bytes(bytes(passes))
        with pytest.raises(RackstoreError, match="broke"):
            action(*arguments)
        assert not (hook / point).exists()
        store.wait_until_serving()
        load.wait_for_more()

    with LocalStore(tmp_path / "store", "rs", tuning=BY_HAND, env=environment) as store:
        client = store.client
        client.make_bucket("bucket")
        for key, data in OBJECTS.items():
            client.put("bucket", key, data)
        error = refusal(client.drain, "r1")
        assert (error.status, "Add nodes or recode" in str(error)) == (409, True)
        assert {node["role"] for node in client.status()["nodes"]} == {"active"}

        with Load(store, "bucket", OBJECTS) as load:
            before = placed(store)
            assert len(command("grow", "--rack=r5", "--dir", store.dir)["nodes"]) == 4
            killed("repair-committed", 2, client.repair)
            require_protection(store, "rs")
            client.repair()
            wait_until(lambda: client.repair() and client.status()["healthy"])
            after = placed(store)
            moved = Counter(
                new["rack"]
                for key in OBJECTS
                for old, new in zip(before[key], after[key], strict=True)
                if old["node"] != new["node"]
            )
            assert set(moved) == {"r5"}, "only the new rack takes chunks"

            killed("repair-stored", 2, client.drain, "r2")
            require_protection(store, "rs")
            client.fail("r2n1")  # its chunks must be rebuilt, since they cannot be moved
            done = client.drain("r2")
            assert done["moved_bytes"] > 0 and done["rebuilt_bytes"] > 0
            assert client.drain("r2")["moved_bytes"] == 0
            require_protection(store, "rs")
            assert "r2" not in {c["rack"] for chunks in placed(store).values() for c in chunks}
            # Only what a write left when the coordinator was killed may stay: it is held.
            held = sum(
                each["chunks"] for each in logged(store, "orphans") if each["node"] == "r2n2"
            )
            assert len(chunk_files(store, "r2n2")) <= held
            client.fail("r2")
            wait_until(lambda: client.repair() and client.status()["healthy"])

            killed("rewrite-stored", 1, client.recode, "bucket", "clustered")
            assert codes_of(client) == {"rs", "clustered"}
            assert client.recode("bucket", "clustered")["recoded_bytes"] > 0
            assert codes_of(client) == {"clustered"}
            load.wait_for_more()
        client.recode("bucket", "clustered")
        assert client.recode("bucket", "clustered")["recoded_bytes"] == 0
        require_protection(store, "clustered")
        load.check_all()
        client.repair()
        wait_until_healthy(store)
        assert client.margin()["racks"] == 1
        assert client.scrub()["bad_chunks"] == 0

        client.restore("r2")
        command("drain", "r2", "--undo", "--dir", store.dir)
        wait_until(lambda: client.repair() and client.status()["healthy"])
        assert "r2" in {c["rack"] for chunks in placed(store).values() for c in chunks}


def codes_of(client):
    return {s["code"] for key in OBJECTS for s in client.placement("bucket", key)["segments"]}
