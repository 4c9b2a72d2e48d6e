"""Lost and damaged chunks of the default code, mended on request."""

import os
from itertools import product

import pytest

from rackstore.local.store import LocalStore
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_path,
    chunks_of,
    flip_bit,
    logged,
    metric,
    noise,
    refusal,
    wipe,
)

pytestmark = pytest.mark.long

SYMBOLS = 33
WIPED = [f"r{rack}n{node}" for rack, node in product((1, 2, 3, 4), repeat=2)]
if not os.environ.get("RACKSTORE_FULL"):
    WIPED = WIPED[::5]  # one of each rack, each in another position


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), tuning=BY_HAND) as running:
        yield running


def contents(store, bucket, key):
    return [chunk_path(store, chunk).read_bytes() for chunk in chunks_of(store, bucket, key)]


@pytest.mark.timeout(900)
def test_chunks_of_every_boundary_size_are_rebuilt_byte_for_byte(store, client, bucket):
    smallest_symbol, piece, small_object, segment = 1200, 64 * KIB, 256 * KIB, 16 * MIB
    edges = [1, smallest_symbol, SYMBOLS * smallest_symbol, small_object, SYMBOLS * piece, segment]
    sizes = [edge + step for edge, step in product(edges, (-1, 0, 1))]
    data = noise(max(sizes))
    for size in sizes:
        client.put(bucket, str(size), data[:size])
    originals = {}
    for size in sizes:
        for chunk in chunks_of(store, bucket, str(size)):
            originals[chunk["node"], size, chunk["name"][:16]] = chunk_path(
                store, chunk
            ).read_bytes()
    assert client.placement(bucket, str(segment))["total_extents"] == 1
    assert client.placement(bucket, str(segment + 1))["total_extents"] == 2

    for node in WIPED:
        wipe(store, node)
        repaired = client.repair()
        assert repaired["rebuilt_chunks"] == len(originals) // 16
        assert repaired["unrecoverable_segments"] == repaired["failed_segments"] == 0

    for size in sizes:
        for chunk in chunks_of(store, bucket, str(size)):
            original = originals.pop((chunk["node"], size, chunk["name"][:16]))
            assert chunk_path(store, chunk).read_bytes() == original, (size, chunk)
        assert client.get(bucket, str(size)) == data[:size]
    assert not originals


def test_a_second_repair_finds_nothing_to_do(store, client, bucket):
    client.put(bucket, "key", noise(MIB))
    wipe(store, "r2")
    assert client.repair()["rebuilt_chunks"] == 4
    after_first = chunks_of(store, bucket, "key")
    again = client.repair()
    assert again["rebuilt_bytes"] == again["moved_bytes"] == again["cross_rack_bytes"] == 0
    assert chunks_of(store, bucket, "key") == after_first


@pytest.mark.parametrize("where", ["in the rack", "in another rack"])
def test_a_helper_that_lies_is_found_out_and_passed_over(store, client, bucket, where):
    client.put(bucket, "key", noise(MIB))
    chunks, originals = chunks_of(store, bucket, "key"), contents(store, bucket, "key")
    root = client.plan(client.placement(bucket, "key")["segments"][0]["id"], 0)["root"]
    liar = next(
        step["node"]
        for step in root["inputs"]
        if step["node"] != root["node"]
        and (step["rack"] == root["rack"]) == (where == "in the rack")
    )
    chunk_path(store, chunks[0]).unlink()
    client.fail(liar, "lie")

    repaired = client.repair()

    assert repaired["unrecoverable_segments"] == repaired["failed_segments"] == 0
    assert contents(store, bucket, "key") == originals
    renewed = [new for new in chunks_of(store, bucket, "key") if new not in chunks]
    assert {chunk["node"] for chunk in renewed} == {chunks[0]["node"], liar}
    assert logged(store, "bad chunk")[-1]["node"] == liar


def test_a_hopeless_segment_is_reported_and_stops_nothing_else(store, client, bucket):
    data = {key: noise(300 * KIB, key) for key in ("hopeless", "scattered", "plain")}
    for key, slots in {"hopeless": range(8), "scattered": (0, 1, 5, 10), "plain": (3,)}.items():
        client.put(bucket, key, data[key])
        chunks = chunks_of(store, bucket, key)
        for slot in slots:
            chunk_path(store, chunks[slot]).unlink()
    survivors = [chunk_path(store, chunk) for chunk in chunks_of(store, bucket, "hopeless")[8:]]

    repaired = client.repair()

    assert (repaired["rebuilt_chunks"], repaired["unrecoverable_segments"]) == (5, 1)
    for key in ("scattered", "plain"):
        assert {chunk["state"] for chunk in chunks_of(store, bucket, key)} == {"ok"}
        assert client.get(bucket, key) == data[key]
    error = refusal(client.get, bucket, "hopeless")
    assert error.status == 503
    assert "absent or corrupt on" in str(error)
    assert client.margin()["unreadable_segments"] == 1
    assert metric(store, "unrecoverable_segments") == 1
    segment = client.placement(bucket, "hopeless")["segments"][0]["id"]
    assert logged(store, "unrecoverable")[-1]["segment"] == segment
    assert not client.status()["healthy"]
    client.collect()
    assert all(path.exists() for path in survivors)


def test_lost_chunks_of_a_deleted_object_leave_the_store_healthy(store, client, bucket):
    client.put(bucket, "key", noise(16 * MIB))
    chunk_path(store, chunks_of(store, bucket, "key")[15]).unlink()
    assert client.scrub()["bad_chunks"] == 1
    with client.download(bucket, "key"):
        client.delete(bucket, "key")
        assert client.status()["missing_chunks"] == 0


def flip(one, _):
    flip_bit(one)


def flip_in_head(one, _):
    flip_bit(one, at=30)


def cut(one, _):
    one.write_bytes(one.read_bytes()[:-1])


def extend(one, _):
    one.write_bytes(one.read_bytes() + b"\0")


def empty(one, _):
    one.write_bytes(b"")


def swap(one, other):
    first, second = one.read_bytes(), other.read_bytes()
    one.write_bytes(second)
    other.write_bytes(first)


@pytest.mark.parametrize("found_by", ["scrub", "read"])
@pytest.mark.parametrize("damage", [flip, flip_in_head, cut, extend, empty, swap])
def test_damage_is_read_round_found_and_mended(store, client, bucket, damage, found_by):
    data = noise(SYMBOLS * 10 * KIB)
    client.put(bucket, "key", data)
    chunks, originals = chunks_of(store, bucket, "key"), contents(store, bucket, "key")
    holding_data = [chunk for chunk in chunks if None not in chunk["symbols"]]
    damage(*(chunk_path(store, chunk) for chunk in holding_data[:2]))
    damaged = holding_data[: 2 if damage is swap else 1]

    if found_by == "read":
        assert client.get(bucket, "key") == data
    assert client.scrub()["bad_chunks"] == len(damaged)
    assert client.get(bucket, "key") == data
    for chunk in damaged:
        assert (store.dir / "nodes" / chunk["node"] / "quarantine" / chunk["name"]).exists()

    assert client.repair()["rebuilt_chunks"] == len(damaged)
    assert contents(store, bucket, "key") == originals
    assert client.scrub()["bad_chunks"] == 0


def test_a_bad_chunk_that_cannot_be_quarantined_is_mended_all_the_same(store, client, bucket):
    client.put(bucket, "key", noise(MIB))
    chunk, originals = chunks_of(store, bucket, "key")[0], contents(store, bucket, "key")
    quarantine = store.dir / "nodes" / chunk["node"] / "quarantine"
    if quarantine.exists():
        quarantine.rename(quarantine.with_name("set-aside"))
    quarantine.touch()
    flip_bit(chunk_path(store, chunk))
    try:
        assert client.scrub()["bad_chunks"] == 1
        assert chunk_path(store, chunk).exists()
        assert client.repair()["rebuilt_chunks"] == 1
    finally:
        quarantine.unlink()
    assert contents(store, bucket, "key") == originals


def test_a_download_that_cannot_be_finished_does_not_pass_for_whole(store, client, bucket):
    data = noise(16 * MIB + 1)
    client.put(bucket, "key", data)
    for chunk in chunks_of(store, bucket, "key")[16:24]:
        chunk_path(store, chunk).unlink()
    received = bytearray()

    def download():
        with client.download(bucket, "key") as pieces:
            for piece in pieces:
                received.extend(piece)

    refusal(download)
    assert 0 < len(received) < len(data)
    assert data.startswith(received)
