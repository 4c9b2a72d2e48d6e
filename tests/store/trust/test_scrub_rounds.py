"""The background scrub keeps to its period, and says how far behind it is."""

import itertools

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import (
    BY_HAND,
    KIB,
    chunk_path,
    chunks_of,
    flip_bit,
    metric,
    noise,
    wait_until,
)

PERIOD_SECONDS = 2


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    tuning = {**BY_HAND, "scrub_seconds": PERIOD_SECONDS}
    with LocalStore(tmp_path_factory.mktemp("store"), "replica", tuning=tuning) as running:
        yield running


@pytest.mark.long
def test_steady_writes_do_not_keep_a_round_from_the_oldest_chunk(store, client, bucket):
    """It counts chunks and not seconds: the flip is found within two rounds' worth."""
    numbers = itertools.count()

    def write_on():
        for _ in range(5):
            client.put(bucket, f"{next(numbers)}", noise(KIB))
        return metric(store, "bad_chunks_total", found_by="scrub")

    for _ in range(20):
        write_on()
    scrubbed = metric(store, "scrubbed_chunks_total")
    flip_bit(chunk_path(store, chunks_of(store, bucket, "0")[0]))
    wait_until(write_on, "the scrub to find it")
    assert metric(store, "scrubbed_chunks_total") - scrubbed <= 2 * 3 * next(numbers)


def test_chunks_on_a_node_that_is_down_grow_older_unverified(store, client, bucket):
    def age():
        return metric(store, "unverified_seconds")

    client.put(bucket, "key", noise(KIB))
    client.fail("r1")
    wait_until(lambda: age() > 3 * PERIOD_SECONDS)
    assert client.scrub()["unreachable_nodes"] == ["r1n1"]
    stalest = age()
    assert stalest > 3 * PERIOD_SECONDS
    client.restore("r1")
    wait_until(lambda: age() < stalest)
