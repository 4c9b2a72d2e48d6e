"""Work that is held at its worst moment while the store moves on.

The held work belongs to a second coordinator, in this process and on the store's own catalog.
"""

import asyncio
import shutil
import signal
from contextlib import suppress
from types import SimpleNamespace

import pytest

from coordinator.admin import margin
from coordinator.backup import snapshots
from coordinator.catalog.rows import GarbageRow
from coordinator.data import rewriter
from coordinator.errors import Unavailable
from coordinator.gc import collector
from coordinator.store import Store
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from services.config.settings import CoordinatorSettings, Tuning
from services.config.topology import Topology
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_path,
    chunks_of,
    collect_all,
    logged,
    noise,
    wait_until,
)

pytestmark = pytest.mark.long

DATA = noise(MIB)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with LocalStore(folder, "rs:n=6,k=3", "3x3", tuning=BY_HAND) as running:
        yield running


@pytest.fixture
async def second(store, client):
    """It runs no background work, not even its heartbeat, and takes no lease on it."""
    folder = StoreFolder(store.dir)
    other = Store(
        CoordinatorSettings(
            dir=folder.coordinator,
            database_url=folder.choices().database,
            port=0,
            secrets=folder.secrets(),
            topology=Topology(()),
            tuning=Tuning(lease_seconds=3600),
        )
    )
    await other.membership.start(Topology(()))
    await other.membership.join(Topology(()))
    await other.lease.beat()
    await other.membership.greet(other.membership.members)
    yield other
    await other.tasks.cancel()
    await other.lease.leave()
    other.nodes.close()
    other.catalog.close()


def freeze(monkeypatch, owner, name, after=False):
    """Have calls of an async method wait, before or after they run, until `thaw` is set."""
    method, gate = getattr(owner, name), SimpleNamespace()
    gate.reached, gate.thaw = asyncio.Event(), asyncio.Event()

    async def held(*arguments):
        result = await method(*arguments) if after else None
        gate.reached.set()
        await gate.thaw.wait()
        return result if after else await method(*arguments)

    monkeypatch.setattr(owner, name, held)
    return gate


def lose(store, bucket, slot):
    chunk_path(store, chunks_of(store, bucket, "key")[slot]).unlink()


async def repair_through(other):
    with other.healer.progress.account() as account:
        await other.healer.work_off(account)
    return account


def assert_intact(store, bucket):
    collect_all(store)
    assert store.client.scrub()["bad_chunks"] == 0
    assert store.client.get(bucket, "key") == DATA


@pytest.mark.parametrize("fenced", [False, True], ids=["within its lease", "fenced"])
@pytest.mark.parametrize("stored", [False, True], ids=["before storing", "after storing"])
async def test_a_repair_that_thaws_harms_nothing(
    store, client, bucket, second, monkeypatch, stored, fenced
):
    client.put(bucket, "key", DATA)
    lose(store, bucket, 0)
    client.scrub()
    gate = freeze(monkeypatch, second.nodes, "rebuild", after=stored)
    frozen = asyncio.create_task(repair_through(second))
    await gate.reached.wait()
    if fenced:
        monkeypatch.setattr(second.lease, "_lease_seconds", 0)
        await second.lease.beat()
        fencings = "fenced lapsed coordinators"
        wait_until(
            lambda: [second.lease.id] in [e["coordinators"] for e in logged(store, fencings)]
        )

    # A copy that is stored already is found, and need not be made again.
    assert client.repair()["rebuilt_chunks"] == (0 if stored else 1)
    assert client.status()["missing_chunks"] == 0
    client.collect()
    newer = chunks_of(store, bucket, "key")
    gate.thaw.set()
    if fenced:
        with pytest.raises(Unavailable, match="lapsed"):
            await frozen
    else:
        assert (await frozen).rebuilt_chunks == 0

    assert chunks_of(store, bucket, "key") == newer
    await second.lease.leave()
    assert_intact(store, bucket)


async def test_a_clean_up_that_thaws_deletes_nothing_live(
    store, client, bucket, second, monkeypatch
):
    """It is to delete a spare, which the slot then comes to need."""
    client.put(bucket, "key", DATA)
    old = chunks_of(store, bucket, "key")[0]
    spare = {**old, "name": old["name"][:-4] + "ffff"}
    gate = freeze(monkeypatch, second.nodes, "delete")
    store.signal_coordinator(signal.SIGSTOP)  # or it would release the spare itself
    try:
        shutil.copy(chunk_path(store, old), chunk_path(store, spare))
        await second.sweeper.search(old["node"])
        frozen = asyncio.create_task(second.healer.release_spares())
        await gate.reached.wait()
        chunk_path(store, old).unlink()
    finally:
        store.signal_coordinator(signal.SIGCONT)

    client.repair()
    new = chunks_of(store, bucket, "key")[0]
    assert (new["node"], new["state"]) == (old["node"], "ok")
    assert new["name"] not in (old["name"], spare["name"])
    gate.thaw.set()
    assert await frozen == 1

    assert chunk_path(store, new).exists()
    await second.lease.leave()
    assert_intact(store, bucket)


async def test_a_compaction_that_thaws_brings_nothing_back(
    store, client, bucket, second, monkeypatch
):
    for key in ("kept", "overwritten", "deleted"):
        client.put(bucket, key, noise(KIB, key))
    gate = freeze(monkeypatch, second.nodes, "put", after=True)
    frozen = asyncio.create_task(second.compactor.compact())
    await gate.reached.wait()
    client.put(bucket, "overwritten", b"new")
    client.delete(bucket, "deleted")
    assert client.collect()["compacted_segments"] == 2
    gate.thaw.set()
    await frozen

    await second.lease.leave()
    collect_all(store)
    stored = {entry.key: client.get(bucket, entry.key) for entry in client.list(bucket)}
    assert stored == {"kept": noise(KIB, "kept"), "overwritten": b"new"}


async def test_compaction_leaves_segments_that_it_cannot_merge(
    store, client, bucket, second, monkeypatch
):
    monkeypatch.setattr(rewriter, "MAX_EXTENTS", 2)
    for key in ("a", "b"):
        client.put(bucket, key, noise(KIB, key))
        client.request(
            "PUT", f"/{bucket}/{key}2", headers={"x-amz-copy-source": f"/{bucket}/{key}"}
        )
    before = chunks_of(store, bucket, "a")
    async with asyncio.timeout(30):
        assert await second.compactor.compact() == 0
    assert chunks_of(store, bucket, "a") == before


async def test_a_snapshot_is_replaced_once_most_of_its_segments_are_gone(
    store, client, bucket, second, monkeypatch, caplog
):
    monkeypatch.setattr(snapshots, "MIN_SEGMENTS_GONE", 10)
    monkeypatch.setattr(snapshots, "MIN_JOURNAL_BYTES", 1024 * MIB)
    caplog.set_level("INFO", "rackstore")
    work = second.snapshots
    for number in range(40):
        client.put(bucket, str(number), b"small")
    await work.take()
    for _ in range(3):
        await work.step()
    assert caplog.messages.count("snapshot") == 1

    assert await second.compactor.compact() == 40
    while client.status()["garbage_segments"]:
        await second.collector.flush()
    for _ in range(6):
        await work.step()
    assert caplog.messages.count("snapshot") == 2


async def test_a_read_keeps_to_the_generator_that_it_planned_with(
    store, client, second, monkeypatch
):
    """One window waits for memory while another finds that functional repairs have been made."""
    client.make_bucket("functional", "clustered-rlnc")
    client.put("functional", "key", DATA)
    segment = int(client.placement("functional", "key")["segments"][0]["id"], 16)
    lose(store, "functional", 0)
    client.scrub()
    fetch = second.segment_reader.open(await second.loader.load(segment))
    gate = freeze(monkeypatch, second.budget, "take")
    waiting = asyncio.create_task(fetch.read(0, len(DATA)))
    await gate.reached.wait()
    monkeypatch.undo()

    for slot in range(9):
        with suppress(FileNotFoundError):
            lose(store, "functional", slot)
        assert client.repair()["rebuilt_chunks"] == 1
    assert await fetch.read(0, len(DATA)) == DATA
    gate.thaw.set()
    assert await waiting == DATA


async def test_a_read_asks_again_before_it_takes_nodes_for_down(
    store, client, bucket, second, monkeypatch
):
    """As after a coordinator was paused: it has timed out on every node, and all are well."""
    client.put(bucket, "key", DATA)
    segment = await second.loader.load(
        int(client.placement(bucket, "key")["segments"][0]["id"], 16)
    )
    for member in second.membership.members.values():
        member.state = "down"
    gate = freeze(monkeypatch, second.nodes, "read")
    reading = asyncio.create_task(second.segment_reader.open(segment).read(0, len(DATA)))
    await gate.reached.wait()
    asyncio.get_running_loop().call_later(1, gate.thaw.set)
    assert await reading == DATA


async def test_the_margin_is_not_too_high_for_what_lies_outside_its_sample(
    store, client, bucket, second, monkeypatch
):
    client.put(bucket, "key", DATA)
    for chunk in sorted(chunks_of(store, bucket, "key"), key=lambda chunk: chunk["rack"])[1:3]:
        chunk_path(store, chunk).unlink()
    client.scrub()
    exact = await second.margins.margin()
    monkeypatch.setattr(margin, "MARGIN_SEGMENTS", 0)
    bounded = await second.margins.margin()
    assert (exact.nodes, exact.racks) == (bounded.nodes, bounded.racks) == (1, 0)


async def test_a_file_that_cannot_be_deleted_holds_up_no_later_garbage(
    store, client, bucket, second
):
    """Each round takes a page of a node's rows, and every row on the first names that file."""
    client.put(bucket, "key", DATA)
    chunk = chunks_of(store, bucket, "key")[0]
    stuck = chunk_path(store, {**chunk, "name": chunk["name"][:13] + "ffe-0-0000000000000002"})
    (stuck / "inside").mkdir(parents=True)
    rows = [GarbageRow(chunk["node"], -n, stuck.name) for n in range(1, collector.PAGE + 1)]
    await second.catalog.write(lambda tx: tx.put(*rows))
    await second.lease.leave()
    client.delete(bucket, "key")
    try:
        wait_until(lambda: not chunk_path(store, chunk).exists())
    finally:
        shutil.rmtree(stuck, ignore_errors=True)  # The node removes it as soon as it is empty.


async def test_a_sweep_holds_no_chunk_that_was_collected_since_it_was_listed(
    store, client, bucket, second, monkeypatch
):
    client.put(bucket, "key", DATA)
    chunk = chunks_of(store, bucket, "key")[0]
    await second.lease.leave()
    gate = freeze(monkeypatch, second.nodes, "names", after=True)
    frozen = asyncio.create_task(second.sweeper.search(chunk["node"]))
    await gate.reached.wait()
    client.delete(bucket, "key")
    collect_all(store)
    gate.thaw.set()
    await frozen
    assert client.status()["held_chunks"] == 0
