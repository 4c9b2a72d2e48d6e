"""Real nodes in this process, given a disk, a network and executors that are only memory."""

import asyncio
import errno
import itertools
import threading
from contextlib import contextmanager, suppress
from functools import wraps
from random import Random

import pytest

from services.errors import Absent, Corrupt, NodeError, SetupError, Unreachable
from services.protocol import wire
from services.protocol.node_client import NodeClient
from simulator.world.disk import Access, MemoryDisk, os_error
from simulator.world.network import Network, url_of
from simulator.world.process import Inline, Process
from simulator.world.scheduler import Scheduler
from storagenode.execution import steps
from storagenode.executors import Executors
from storagenode.node import Node
from tests.storagenode.nodes import SECRET, STORE, Chunk, Nodes, flows

CHUNK = Chunk(symbol_bytes=70_000)


def simulated(test):
    """Run a test as a process of the simulator's."""

    @wraps(test)
    def run(*arguments, **fixtures):
        process = Process("test", Scheduler(Random(0)))
        task = process.create_task(test(*arguments, **fixtures))
        process.scheduler.run(until=task)
        task.result()

    return run


class NodesInMemory(Nodes):
    def __init__(self, folder, seed=0):
        self.folder, self.random = folder, Random(seed)
        self.scheduler, self.processes = asyncio.get_running_loop().scheduler, {}
        self.network, self.disks = Network(self.scheduler), {"a": MemoryDisk(), "b": MemoryDisk()}
        self.client = NodeClient(self.settings(""), STORE, SECRET, transport=self.network.transport)
        self.client.set_peers(wire.Peer(node, url_of(node), node, "c") for node in self.disks)

    async def start(self, *nodes):
        for node in nodes:
            app = Node(
                self.settings(node),
                disk=self.disks[node],
                executors=Executors(Inline(), Inline(), Inline()),
                transport=self.network.transport,
                clock=self.scheduler,
                random=self.random,
            ).app
            self.processes[node] = Process(node, self.scheduler)
            self.network.listen(self.processes[node], app)
            await self.hello(node, peers=list(self.client.peers.values()))
        return self

    def kill(self, node):
        self.network.hang_up(self.processes[node])
        self.processes[node].kill()
        self.disks[node].cut_power()


@simulated
async def test_nodes_work_together_with_no_file_or_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    monkeypatch.setattr(steps, "MAX_LOOP_WORK_BYTES", 0)
    nodes = NodesInMemory(tmp_path)
    await nodes.start("a", "b")
    await nodes.put("a", CHUNK)
    step = wire.Step("b", 2, inputs=(CHUNK.step("a"),), matrix=bytes([1, 0, 0, 1]))
    rebuilt = await nodes.client.rebuild(CHUNK.rebuild(step))
    assert flows(rebuilt.tally) == {("a", "b"): len(CHUNK.data)}
    assert await nodes.read("b", CHUNK) == CHUNK.data
    await nodes.client.set_faults("a", wire.Faults(corrupt_chunks=1))
    checked = await nodes.client.check("a", wire.Check([CHUNK.ref], read_all=True))
    assert checked.corrupt == [CHUNK.ref.name]
    assert nodes.disks["a"].list_directory(f"{tmp_path}/a/quarantine") == [CHUNK.ref.name]
    assert not list(tmp_path.iterdir())


@simulated
async def test_what_was_acknowledged_outlasts_a_power_cut(tmp_path):
    two = await NodesInMemory(tmp_path).start("a", "b")
    deleted = Chunk(4096)
    for chunk in (CHUNK, deleted):
        await two.put("a", chunk)
    await two.client.delete("a", [deleted.ref.name])
    before = await two.hello("a", mark=7)
    with pytest.raises(SetupError, match="another node is running"):
        await two.start("a")
    two.kill("a")
    with pytest.raises(Unreachable):
        await two.read("a", CHUNK)
    await two.start("a")
    after = await two.hello("a")
    assert (after.disk, after.mark, after.used_bytes) == (before.disk, 7, before.used_bytes)
    assert await two.read("a", CHUNK) == CHUNK.data
    assert await two.client.names("a", "", False) == [CHUNK.ref.name]


@simulated
async def test_a_disk_that_ignores_syncs_loses_the_chunk(tmp_path):
    two = await NodesInMemory(tmp_path).start("a", "b")
    two.disks["a"].sync = lambda file: None
    await two.put("a", CHUNK)
    two.kill("a")
    await two.start("a")
    with pytest.raises((Absent, Corrupt)):
        await two.read("a", CHUNK)


@simulated
async def test_the_seed_decides_ids_and_played_faults(tmp_path):
    async def play(seed):
        nodes = NodesInMemory(tmp_path, seed)
        await nodes.start("a")
        await nodes.put("a", CHUNK)
        await nodes.client.set_faults("a", wire.Faults(lie=True))
        report, (lie, _) = await nodes.hello("a"), await nodes.run(CHUNK.step("a"), 0, 100)
        return {report.disk, report.boot, lie}

    assert await play(1) == await play(1)
    assert (await play(1)).isdisjoint(await play(2))


@contextmanager
def failing_from(disk, number):
    """Every write and sync from this one on fails. Gives the count of those that were tried."""
    tried = []

    def hindrance(access):
        if access in Access.WRITE | Access.SYNC:
            tried.append(access)
            if len(tried) > number:
                raise os_error(errno.EIO)

    disk.hindrances.append(hindrance)
    with suppress(SetupError, NodeError):
        yield tried
    disk.hindrances.remove(hindrance)


@simulated
async def test_nothing_rests_on_a_name_that_a_failed_start_or_write_left_unsynced(tmp_path):
    first, second = Chunk(stamp=1), Chunk(stamp=2)
    for number in itertools.count():
        nodes = NodesInMemory(tmp_path)
        with failing_from(nodes.disks["a"], number) as tried:
            await nodes.start("a")
            await nodes.put("a", first)
        if "a" not in nodes.processes:
            await nodes.start("a")
        await nodes.put("a", second)
        checked = await nodes.client.check("a", wire.Check([first.ref], True, sync=True))
        nodes.kill("a")
        await nodes.start("a")
        for chunk in [second] if checked.absent or checked.corrupt else [first, second]:
            assert await nodes.read("a", chunk) == chunk.data, number
        if len(tried) <= number:
            break
