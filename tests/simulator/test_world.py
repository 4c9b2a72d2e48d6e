"""Processes, the network and disks behave as the real ones would at their worst."""

import asyncio
import errno
from random import Random

import pytest

from simulator.world.disk import MemoryDisk
from simulator.world.exchange import Request
from simulator.world.network import Network, Trouble
from simulator.world.process import Process
from simulator.world.scheduler import Scheduler


class World:
    def __init__(self):
        self.scheduler = Scheduler(Random(0))
        self.network = Network(self.scheduler)
        self.server = Process("server", self.scheduler)
        self.network.listen(self.server, self._app)
        self.served = []

    def run(self, work):
        task = Process("caller", self.scheduler).watch(work)
        self.scheduler.run(until=task)
        return task.result()

    async def ask(self):
        return (await self.network.ask("server", Request("PUT", "/", {}, b"hello"))).body

    async def _app(self, scope, receive, send):
        body = (await receive())["body"]
        self.served.append(self.scheduler.now)
        await asyncio.sleep(1)
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": body.upper()})


@pytest.fixture
def world():
    return World()


def test_a_year_of_waiting_is_virtual(world):
    world.run(asyncio.sleep(365 * 86400))
    assert world.scheduler.now == 365 * 86400


def test_a_frozen_process_goes_on_when_it_is_thawed(world):
    async def story():
        world.server.freeze()
        asyncio.get_running_loop().call_later(50, world.server.thaw)
        return await world.ask()

    assert world.run(story()) == b"HELLO"
    assert world.served == [50]


def test_a_killed_process_does_nothing_more(world):
    done = []

    async def service():
        try:
            await asyncio.sleep(10)
            done.append("woke")
        finally:
            asyncio.get_running_loop().call_soon(done.append, "cleaned up")
            await asyncio.to_thread(done.append, "cleaned up in a thread")

    async def story():
        world.server.create_task(service())
        await asyncio.sleep(1)
        world.server.kill()
        await asyncio.sleep(20)

    world.run(story())
    assert done == []


def test_a_server_that_dies_resets_its_connections(world):
    async def story():
        asyncio.get_running_loop().call_later(0.5, world.network.hang_up, world.server)
        asyncio.get_running_loop().call_later(0.5, world.server.kill)
        await world.ask()

    with pytest.raises(ConnectionResetError):
        world.run(story())


def test_a_request_crosses_a_partition_late_though_its_caller_gave_up(world):
    async def story():
        world.network.begin(cut := Trouble(frozenset(["server"]), cut=True))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(world.ask(), 30)
        assert not world.served
        world.network.end(cut)
        await asyncio.sleep(1)

    world.run(story())
    assert len(world.served) == 1


def test_a_repeated_request_is_served_twice(world):
    world.network.begin(Trouble(frozenset(["server"]), repeated_share=1))
    assert world.run(world.ask()) == b"HELLO"
    world.run(asyncio.sleep(10))
    assert len(world.served) == 2


def written(disk, path, sync_file, sync_directory):
    file = disk.create(path)
    disk.append(file, [b"0123456789"])
    if sync_file:
        disk.sync(file)
    if sync_directory:
        disk.sync(disk.open("/"))


@pytest.mark.parametrize(
    ("sync_file", "sync_directory", "outcomes"),
    [
        (True, True, {"whole"}),
        (True, False, {"whole", "gone"}),
        (False, True, {"whole", "torn"}),
        (False, False, {"whole", "torn", "gone"}),
    ],
)
def test_a_power_cut_may_undo_what_was_not_synced(sync_file, sync_directory, outcomes):
    seen = set()
    for seed in range(40):
        disk = MemoryDisk()
        written(disk, "/a", sync_file, sync_directory)
        assert bool(list(disk.root.durable_files())) == (outcomes == {"whole"})
        disk.cut_power(Random(seed))
        if disk.list_directory("/"):
            seen.add("whole" if disk.read_file("/a") == b"0123456789" else "torn")
        else:
            seen.add("gone")
    assert seen == outcomes


def test_a_removal_that_was_not_synced_comes_undone():
    disk = MemoryDisk()
    written(disk, "/a", True, True)
    disk.remove("/a")
    disk.cut_power()
    assert disk.read_file("/a") == b"0123456789"


def test_a_full_disk_takes_part_of_a_write():
    disk = MemoryDisk(capacity_bytes=4)
    with pytest.raises(OSError) as raised:
        written(disk, "/a", True, True)
    assert (raised.value.errno, disk.read_file("/a")) == (errno.ENOSPC, b"0123")
