"""One queue, the most endangered first, whoever else is waiting."""

import signal
import threading

import pytest

from rackstore import Client
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from tests.support.stores import BY_HAND, chunk_path, chunks_of, metric, noise, wait_until


@pytest.mark.long
def test_repair_goes_before_a_drain_that_has_taken_all_the_rate(tmp_path):
    tuning = {**BY_HAND, "grace_seconds": 2, "repair_rate": 120_000}
    with LocalStore(tmp_path, "layered-4-3-3", "6x1", heal=True, tuning=tuning) as store:
        client = store.client
        client.make_bucket("bucket")
        for number in range(70):
            client.put("bucket", f"{number}", noise(300_000, number))

        def drain():
            with Client(store.endpoint, store.token) as own:
                try:
                    own.drain("r1")
                except RackstoreError:
                    return  # The store is stopped under it.

        def done(purpose):
            return metric(store, "rebuilt_bytes_total", purpose=purpose)

        draining = threading.Thread(target=drain)
        draining.start()
        wait_until(lambda: done("move"), "the drain to start")
        client.fail("r2", "wipe")
        wait_until(lambda: done("repair"), "the first repair")
        moved, rebuilt = done("move"), done("repair")
        wait_until(lambda: done("repair") >= 4 * rebuilt, "further repairs")
        assert done("move") == moved
        assert client.status()["misplaced_chunks"] > 10
        store.kill()
        draining.join()


def test_the_queue_and_its_order_outlast_the_coordinator(tmp_path):
    with LocalStore(tmp_path, "rs:n=6,k=3", "3x2", tuning=BY_HAND) as store:
        client, losses = store.client, {"one": 1, "three": 3, "none": 0, "two": 2}
        client.make_bucket("bucket")
        for key, count in losses.items():
            client.put("bucket", key, noise(300_000, key))
            for chunk in chunks_of(store, "bucket", key)[:count]:
                chunk_path(store, chunk).unlink()
        assert client.scrub()["bad_chunks"] == 6
        store.signal_coordinator(signal.SIGKILL)
        store.wait_until_serving()
        assert client.status()["missing_chunks"] == 6

        store.stop()
        store.heal, store.tuning = True, {**BY_HAND, "repair_rate": 150_000}
        store.start()
        order = []

        def all_whole():
            # From the least urgent, or two that end during one look could be seen out of order.
            states = {
                k: [c["state"] for c in chunks_of(store, "bucket", k)]
                for k in ("one", "two", "three")
            }
            order.extend(
                k for k in reversed(states) if "missing" not in states[k] and k not in order
            )
            return len(order) == 3

        wait_until(all_whole)
        assert order == ["three", "two", "one"]
