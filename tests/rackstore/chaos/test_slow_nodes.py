"""A slow node still has its data, whatever a coordinator has yet to learn of it."""

import signal

import pytest

from rackstore.local.store import LocalStore


@pytest.mark.long
def test_a_new_coordinator_waits_for_the_only_copy(tmp_path):
    with LocalStore(tmp_path, code="replica") as store:
        store.client.make_bucket("slow")
        store.client.put("slow", "key", b"the last copy")
        store.client.fail("r3", "slow")
        store.client.fail("r1")
        store.client.fail("r2")
        store.signal_coordinator(signal.SIGKILL)
        store.wait_until_serving()
        assert store.client.get("slow", "key") == b"the last copy"
