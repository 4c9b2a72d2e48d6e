"""How much moves when the topology changes, over many more segments than a live test holds."""

from collections import Counter
from dataclasses import replace

import pytest

from coordinator.cluster.placement import Placer
from rackcodes import build_code, lay_out
from services.config.topology import Topology
from services.config.topology_file import from_shape

SEGMENTS = [97_000_000 << 31 | count << 1 for count in range(1, 1001)]
BEFORE = from_shape([[4] * 4])


def weighted(topology, rack, weight):
    return Topology(
        tuple(replace(n, weight=weight) if n.rack == rack else n for n in topology.nodes)
    )


CHANGES = {
    "a rack": from_shape([[4] * 5]),
    "a node": from_shape([[5, 4, 4, 4]]),
    "two racks": from_shape([[4] * 6]),
    "a rack of half the capacity": weighted(from_shape([[4] * 5]), "r5", 0.5),
}


def outcome(spec, after):
    """The share of all chunks that move, and that end up on each node."""
    code = lay_out(build_code(spec), BEFORE.shape)
    old, new, moved, held = Placer(BEFORE), Placer(after), 0, Counter()
    for segment in SEGMENTS:
        homes = old.homes(code, segment)
        now = new.homes(code, segment, homes)
        moved += sum(a != b for a, b in zip(homes, now, strict=True))
        held.update(now)
    return moved / held.total(), {node: count / held.total() for node, count in held.items()}


@pytest.mark.parametrize("change", CHANGES)
def test_new_nodes_take_their_share_and_little_else_moves(change):
    after = CHANGES[change]
    moved, shares = outcome("clustered", after)
    total = sum(node.weight for node in after.nodes)
    added = {node.id for node in after.nodes} - {node.id for node in BEFORE.nodes}
    fair = sum(node.weight / total for node in after.nodes if node.id in added)
    assert 0.8 * fair < moved < 1.2 * fair
    for node in after.nodes:
        assert shares[node.id] == pytest.approx(node.weight / total, rel=0.2)
