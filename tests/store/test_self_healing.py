"""Healing with no operator, and the order and pace that it keeps."""

import threading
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
    files_in_use,
    flip_bit,
    flows,
    logged,
    metric,
    noise,
    wait_until,
    wait_until_healthy,
    wipe,
)

CODE, TOPOLOGY = "rs:n=6,k=3", "3x2"


def healing_store(folder, **tuning):
    return LocalStore(folder, CODE, TOPOLOGY, heal=True, tuning=BY_HAND | tuning)


def whole(store, bucket, key):
    return all(
        chunk["state"] == "ok" and chunk_path(store, chunk).exists()
        for chunk in chunks_of(store, bucket, key)
    )


def mended(store, bucket, key, chunk):
    now = chunks_of(store, bucket, key)[chunk["slot"]]
    return now["name"] != chunk["name"] and now["state"] == "ok"


class TestWithinTheGracePeriod:
    @pytest.fixture(scope="class")
    @classmethod
    def store(cls, tmp_path_factory):
        with healing_store(tmp_path_factory.mktemp("store"), grace_seconds=3600) as running:
            yield running

    def test_a_rebooted_rack_is_not_rebuilt(self, store, client, bucket):
        for key in ("key", "witness"):
            client.put(bucket, key, noise(MIB, key))
        before = chunks_of(store, bucket, "key")
        rack = before[-1]["rack"]
        client.fail(rack)
        assert metric(store, "member_up", rack=rack) == metric(store, "healthy") == 0

        # That another loss is mended meanwhile shows that the healer has had its chance.
        lost = next(
            chunk
            for chunk in chunks_of(store, bucket, "witness")
            if chunk["rack"] != rack and chunk["symbols"] != [None]
        )
        chunk_path(store, lost).unlink()
        assert client.get(bucket, "witness") == noise(MIB, "witness")
        wait_until(lambda: mended(store, bucket, "witness", lost))
        wait_until(lambda: not client.jobs())

        client.restore(rack)
        wait_until_healthy(store)
        assert chunks_of(store, bucket, "key") == before
        assert metric(store, "healthy") == 1
        states = [e["state"] for e in logged(store, "node state") if e["node"] == f"{rack}n1"]
        assert "down" in states
        assert states[-1] == "up"

    def test_a_node_that_returns_empty_is_refilled(self, store, client, bucket):
        client.put(bucket, "key", noise(MIB))
        rebuilt = metric(store, "rebuilt_bytes_total", purpose="repair")
        wipe(store, "r2n1")
        wait_until_healthy(store)
        assert whole(store, bucket, "key")
        assert logged(store, "new disk")[-1]["node"] == "r2n1"
        assert metric(store, "bad_chunks_total", found_by="survey") >= 1
        wait_until(lambda: metric(store, "rebuilt_bytes_total", purpose="repair") > rebuilt)
        assert metric(store, "traffic_bytes_total", purpose="repair", distance="cross_rack") > 0
        wait_until(lambda: not client.jobs() and client.repairs())
        assert logged(store, "repair")[-1]["rebuilt_chunks"] == 1

    def test_a_read_that_meets_a_bad_chunk_has_it_mended(self, store, client, bucket):
        client.put(bucket, "key", noise(MIB))
        chunk = chunks_of(store, bucket, "key")[0]
        original, found = chunk_path(store, chunk).read_bytes(), "bad_chunks_total"
        before = metric(store, found, found_by="read")
        flip_bit(chunk_path(store, chunk))
        assert client.get(bucket, "key") == noise(MIB)
        wait_until(lambda: mended(store, bucket, "key", chunk))
        assert chunk_path(store, chunks_of(store, bucket, "key")[0]).read_bytes() == original
        assert metric(store, found, found_by="read") > before
        assert logged(store, "bad chunk")[-1]["chunk"] == chunk["name"]

    def test_stand_ins_hand_their_chunks_home(self, store, client, bucket):
        stand_ins = metric(store, "stand_in_chunks_total")
        client.fail("r3")
        client.put(bucket, "key", noise(MIB))
        assert metric(store, "misplaced_chunks") == 2
        assert metric(store, "stand_in_chunks_total") >= stand_ins + 2
        moved = flows(store, "move")
        client.restore("r3")
        wait_until_healthy(store)
        assert all(chunk["node"] == chunk["home"] for chunk in chunks_of(store, bucket, "key"))
        assert {target for _, target in flows(store, "move") - moved} == {"r3n1", "r3n2"}
        wait_until(lambda: chunk_files(store) == files_in_use(store), "the spare copies to go")


class TestWithShortIntervals:
    @pytest.fixture(scope="class")
    @classmethod
    def store(cls, tmp_path_factory):
        folder = tmp_path_factory.mktemp("store")
        with healing_store(folder, grace_seconds=1, scrub_seconds=2, sweep_seconds=2) as running:
            yield running

    @pytest.mark.long
    def test_a_node_that_stays_dead_is_rebuilt_elsewhere(self, store, client, bucket):
        client.put(bucket, "key", noise(MIB))
        chunk = next(c for c in chunks_of(store, bucket, "key") if c["node"] == "r1n2")
        client.fail("r1n2")
        wait_until(lambda: mended(store, bucket, "key", chunk))
        assert chunks_of(store, bucket, "key")[chunk["slot"]]["node"] == "r1n1"
        client.fail("r2")
        assert client.get(bucket, "key") == noise(MIB)
        client.restore("c1")
        wait_until_healthy(store)
        wait_until(lambda: chunk_files(store) == files_in_use(store), "the old copies to go")

    def test_scrub_finds_what_no_reader_would(self, store, client, bucket):
        client.put(bucket, "key", noise(MIB))
        parity = chunks_of(store, bucket, "key")[-1]
        flip_bit(chunk_path(store, parity))
        wait_until(lambda: mended(store, bucket, "key", parity))
        assert (store.dir / "nodes" / parity["node"] / "quarantine" / parity["name"]).exists()
        assert metric(store, "bad_chunks_total", found_by="scrub") >= 1
        assert metric(store, "scrubbed_chunks_total") >= 6
        assert logged(store, "corrupt chunk", parity["node"])[-1]["chunk"] == parity["name"]

    def test_dead_and_orphaned_chunks_are_collected(self, store, client, bucket):
        for key in ("kept", "deleted"):
            client.put(bucket, key, noise(MIB, key))
        first, second = chunks_of(store, bucket, "kept")[:2]
        orphan = chunk_path(store, {**first, "node": second["node"]})
        orphan.write_bytes(chunk_path(store, first).read_bytes())
        client.delete(bucket, "deleted")
        wait_until(lambda: chunk_files(store) == files_in_use(store))
        assert client.get(bucket, "kept") == noise(MIB, "kept")

    @pytest.mark.long
    def test_a_long_outage_beyond_the_code_destroys_nothing(self, store, client, bucket):
        client.put(bucket, "key", noise(MIB))
        wait_until_healthy(store)
        with ThreadPoolExecutor() as pool:
            list(pool.map(client.fail, ["r1", "r2"]))
        wait_until(lambda: metric(store, "unrecoverable_segments") >= 1)
        client.restore("c1")
        wait_until_healthy(store)
        assert client.get(bucket, "key") == noise(MIB)
        wait_until(lambda: metric(store, "unrecoverable_segments") == 0)


@pytest.mark.long
def test_a_rack_is_rebuilt_under_load_at_the_rate_set_and_the_weakest_first(tmp_path):
    """On request, so that the queue is made once, with every loss known."""
    rate, keys = MIB, [str(number) for number in range(32)]
    weakest = keys[-3:]
    with LocalStore(tmp_path, CODE, TOPOLOGY, tuning=BY_HAND | {"repair_rate": rate}) as store:
        client, stop = store.client, threading.Event()
        client.make_bucket("data")
        for key in keys:
            client.put("data", key, noise(300 * KIB, key))
        for key in weakest:
            chunk = next(c for c in chunks_of(store, "data", key) if c["rack"] == "r2")
            chunk_path(store, chunk).unlink()
        wipe(store, "r1")

        def work():
            done = 0
            while not stop.wait(0.05):
                key = keys[done % len(keys)]
                assert client.get("data", key) == noise(300 * KIB, key)
                client.put("data", "busy", noise(KIB, done))
                assert client.get("data", "busy") == noise(KIB, done)
                done += 1
            return done

        with ThreadPoolExecutor() as pool:
            load = pool.submit(work)
            try:
                repaired = client.repair()
            finally:
                stop.set()
            assert load.result() > 0

        assert repaired["rebuilt_chunks"] == 2 * len(keys) + len(weakest)
        assert repaired["rebuilt_bytes"] / repaired["seconds"] <= rate * 1.01

        def stamp(key):
            """Stamps rise in the order in which repairs begin."""
            return max(chunk["name"][-16:] for chunk in chunks_of(store, "data", key))

        # They were written last. Several segments are mended at once, so the order is rough.
        assert set(weakest) <= set(sorted(keys, key=stamp)[: len(keys) // 2])
