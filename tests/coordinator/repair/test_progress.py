"""A repair over thin uplinks, watched through the admin API."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import BY_HAND, flows, noise, wait_until, wipe

pytestmark = pytest.mark.long


def test_bytes_show_before_their_chunk_is_finished_and_are_counted_once(tmp_path):
    uplink = ["--uplink", "150kB"]
    with LocalStore(tmp_path, "rs:n=4,k=3", "4x1", tuning=BY_HAND, extra_args=uplink) as store:
        client, seen = store.client, set()
        client.make_bucket("slow")
        client.put("slow", "one-segment", noise(900_000))
        wipe(store, "r1n1")
        with ThreadPoolExecutor() as pool:
            repair = pool.submit(client.repair)

            def ended():
                moved = flows(store, "repair").total()
                seen.update((moved, job["done_bytes"]) for job in client.jobs())
                return repair.done()

            wait_until(ended)
        result = repair.result()
        size = result["rebuilt_bytes"]
        assert result["rebuilt_chunks"] == 1
        assert [moved for moved, done in seen if 0 < moved < 3 * size and size // 4 < done < size]
        assert flows(store, "repair") == {(f"r{rack}n1", "r1n1"): size for rack in (2, 3, 4)}
        assert result["cross_rack_bytes"] == 3 * size
