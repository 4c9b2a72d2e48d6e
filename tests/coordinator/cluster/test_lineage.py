"""Which nodes are enough to vouch for a catalog."""

import pytest

from coordinator.cluster.lineage import is_quorum
from services.config.topology_file import from_shape


@pytest.mark.parametrize(
    ("shape", "unheard", "wiped", "enough"),
    [
        ([[4] * 4], ["r1", "r2n1", "r2n2", "r2n3"], [], True),
        ([[4] * 4], ["r1", "r2"], [], False),
        ([[4] * 4], ["r1", "r2n1"], ["r3", "r4"], False),
        ([[4] * 4], [], ["c1"], True),
        ([[1, 10]], ["r2"], [], True),
        ([[1, 10]], ["r2"], ["r1"], False),
        ([[2, 2], [2, 2]], ["c2"], [], True),
        ([[2, 2], [2, 2]], ["r1", "r3"], [], False),
        ([[4]], ["r1n1", "r1n2"], [], False),
    ],
)
def test_most_nodes_are_enough_or_all_outside_one_rack_or_cluster(shape, unheard, wiped, enough):
    topology = from_shape(shape)

    def within(targets):
        return {node.id for target in targets for node in topology.within(target)}

    heard = {node.id for node in topology.nodes} - within(unheard)
    assert is_quorum(topology.nodes, heard, heard - within(wiped)) == enough
