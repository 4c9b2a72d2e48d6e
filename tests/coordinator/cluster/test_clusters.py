from itertools import combinations

import pytest

from coordinator.cluster.clusters import clusters_survived_on
from coordinator.cluster.placement import Placer
from rackcodes import build_code, lay_out, racks_survived
from rackcodes.analysis.survival import decodes
from services.config.topology_file import from_shape


@pytest.mark.parametrize(
    ("spec", "shape", "expected"),
    [
        ("clustered", [[4, 4]] * 2, 0),
        ("clustered", [[4]] * 4, 1),
        ("replica", [[1, 1]] * 3, 2),
        ("bfr-lrc", [[2] * 3] * 3, 1),
        ("hfr-6", [[1, 1]] * 6, 2),  # its three read groups each keep to one cluster
    ],
)
def test_any_so_many_clusters_may_go_wherever_a_segment_lies(spec, shape, expected):
    code, placer = lay_out(build_code(spec), shape), Placer(from_shape(shape))
    assert clusters_survived_on(code, placer, racks_survived(code).count) == expected
    cluster_of = {node.id: node.cluster for node in placer.topology.nodes}
    for segment in range(1000, 1050):
        at = [cluster_of[home] for home in placer.homes(code, segment)]
        for lost in combinations(set(at), expected):
            assert decodes(code, frozenset(s for s in range(code.slots) if at[s] not in lost))
