"""The write rule, against nodes that are only a dictionary. Survival is checked by rank."""

import random
import time
from types import SimpleNamespace

import pytest

from coordinator.catalog.history import Mark
from coordinator.catalog.rows import NodeRow
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import SILENT_SECONDS, Membership
from coordinator.cluster.traffic import Traffic
from coordinator.errors import Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.codes import Codes
from coordinator.segments.encoding import segment_buffer
from coordinator.segments.fanout import SegmentWriter
from rackcodes.analysis.survival import decodes
from services.config.topology_file import from_shape
from services.errors import DiskFull, Unreachable
from services.protocol.node_client import Stored
from services.protocol.wire import Report


class Nodes:
    def __init__(self):
        self.peers, self.failing, self.held, self.greeted = {}, {}, set(), set()

    def set_peers(self, peers):
        self.peers = {peer.id: peer for peer in peers}

    async def put(self, node, name, body, reserve):
        if node in self.failing:
            raise self.failing[node](f"node {node} fails", node)
        self.held.add((name.slot, node))
        return Stored("disk", "")

    async def hello(self, node, hello, seconds):
        self.greeted.add(node)
        if self.failing.get(node) is DiskFull:
            return Report("", "boot", 0, "", 0, 0, 0, full=True, pid=0, dir="")
        raise Unreachable(f"node {node} is silent", node)


class Bench:
    """A `SegmentWriter` on such nodes, with no catalog."""

    def __init__(self, shape):
        self.topology, self.nodes, self.metrics = from_shape(shape), Nodes(), Metrics()
        catalog = SimpleNamespace(head=Mark())
        self.membership = Membership(catalog, Lineage(catalog), self.nodes, time)
        listed = enumerate(self.topology.nodes)
        self.membership._adopt([NodeRow(n.id, n.rack, n.cluster, "", "", 1, i) for i, n in listed])
        unheeded = SimpleNamespace(write=lambda _: None, spawn=lambda _: None)
        traffic = Traffic(self.membership, self.metrics)
        self.writer = SegmentWriter(
            bytes(16), unheeded, self.membership, self.nodes, traffic, self.metrics, unheeded
        )
        self.set_state("up", "c1")

    def set_state(self, state, *targets):
        for target in targets:
            for node in self.topology.within(target):
                self.membership.members[node.id].state = state
                self.membership.note_answer(node.id)

    async def write(self, spec, segment=2):
        pinned = await Codes().fit(spec, self.topology)
        self.code = pinned.code
        self.nodes.held.clear()
        stored = await self.writer.store(pinned, segment, segment_buffer(self.code, 10), 10)
        assert {(chunk.slot, chunk.node) for chunk in stored.chunks} <= self.nodes.held
        return stored.chunks

    def survives(self, chunks, target):
        lost = {node.id for node in self.topology.within(target)}
        return decodes(self.code, frozenset(c.slot for c in chunks if c.node not in lost))


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("clustered", [4] * 4),
        ("rs", [4] * 4),
        ("rs", [4] * 5),
        ("bfr-plane-msr", [2] * 7),
        ("layered-4-3-3", [1] * 4),
        ("replica", [1] * 3),
    ],
)
async def test_whatever_is_acknowledged_keeps_the_rule(spec, shape):
    chance, bench, outcomes = random.Random(0), Bench([shape]), set()
    nodes = [node.id for node in bench.topology.nodes]
    for segment in range(2, 122, 2):
        failing = chance.sample(nodes, chance.randint(0, len(nodes)))
        bench.nodes.failing = {node: chance.choice([Unreachable, DiskFull]) for node in failing}
        down = {node for node, error in bench.nodes.failing.items() if error is Unreachable}
        bench.set_state("up", "c1")
        bench.set_state("down", *(node for node in sorted(down) if chance.random() < 0.5))
        try:
            chunks = await bench.write(spec, segment)
        except Unavailable:
            outcomes.add("refused")
            assert failing
            continue
        outcomes.add("acknowledged")
        assert all(bench.survives(chunks, node) for node in nodes)
        racks = bench.topology.racks
        if not any(down.issuperset(node.id for node in rack) for rack in racks.values()):
            assert all(bench.survives(chunks, rack) for rack in racks), failing
    assert outcomes == {"acknowledged", "refused"}


async def test_a_stand_in_comes_from_the_same_rack_and_is_idle_if_it_can_be():
    bench = Bench([[5] * 4])
    home = (await bench.write("clustered"))[0].node
    bench.set_state("down", home)
    chunks = await bench.write("clustered")
    assert [chunk.slot for chunk in chunks if chunk.node != chunk.home] == [0]
    assert chunks[0].node[:2] == home[:2]
    assert len({chunk.node for chunk in chunks}) == 16


@pytest.mark.parametrize("state", ["down", "full"])
async def test_a_spare_rack_stands_in_for_a_whole_one(state):
    bench = Bench([[4] * 5])
    bench.set_state(state, (await bench.write("clustered"))[0].node[:2])
    chunks = await bench.write("clustered")
    assert all(bench.survives(chunks, rack) for rack in bench.topology.racks)


async def test_a_slow_node_is_waited_for_only_if_the_rule_needs_it():
    bench = Bench([[1] * 3])
    bench.set_state("slow", "r1")
    assert "r1n1" not in {chunk.node for chunk in await bench.write("replica")}
    bench.set_state("down", "r2")
    assert {chunk.node for chunk in await bench.write("replica")} == {"r1n1", "r3n1"}


async def test_a_slow_rack_is_waited_for_if_the_data_could_not_lose_another_without_it():
    bench = Bench([[4] * 4])
    bench.set_state("slow", "r1")
    chunks = await bench.write("clustered")
    assert all(bench.survives(chunks, rack) for rack in bench.topology.racks)


@pytest.mark.parametrize(("silent", "waited_for"), [("r1", False), ("r1n1 r1n2 r1n3", True)])
async def test_a_rack_is_done_without_once_all_its_nodes_are_silent(silent, waited_for):
    bench = Bench([[4] * 4])
    bench.set_state("slow", "r1")
    for target in silent.split():
        for node in bench.topology.within(target):
            bench.membership.members[node.id].answered_at -= SILENT_SECONDS
    chunks = await bench.write("clustered")
    assert any(chunk.node.startswith("r1") for chunk in chunks) == waited_for


async def test_a_refusal_asks_again_after_nodes_that_are_down_and_leaves_slow_ones_slow():
    bench = Bench([[1] * 3])
    bench.set_state("slow", "r1")
    bench.set_state("down", "r2", "r3")
    with pytest.raises(Unavailable, match=r"slow: r1n1 \(rack r1\); down: r2n1 \(rack r2\), r3n1"):
        await bench.write("replica")
    assert bench.nodes.greeted == {"r2n1", "r3n1"}
