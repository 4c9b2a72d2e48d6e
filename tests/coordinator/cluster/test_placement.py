"""Where slots go: apart, by weight, and much as before when the store grows."""

from collections import Counter
from dataclasses import replace

import pytest

from coordinator.cluster.placement import Placer
from rackcodes import DoesNotFit, build_code, lay_out, racks_survived
from services.config.topology import Topology
from services.config.topology_file import from_shape

SEGMENTS = range(2, 1202, 2)


def places(topology, code, segment):
    nodes = {node.id: node for node in topology.nodes}
    return [nodes[home] for home in Placer(topology).homes(code, segment)]


@pytest.mark.parametrize(
    ("spec", "shape"),
    [
        ("clustered", [[4] * 4]),
        ("clustered", [[5, 2, 4], [9, 4, 1]]),
        ("bfr-plane-msr", [[3] * 4, [2] * 4]),
        ("bfr-lrc", [[2] * 3, [1] * 9, [3] * 4, [2] * 3]),
        ("rs", [[13, 1, 1, 1]]),
        ("hfr-12", [[1] * 7, [1] * 5]),
    ],
)
def test_slots_racks_and_clusters_each_get_their_own(spec, shape):
    code, topology = lay_out(build_code(spec), shape), from_shape(shape)
    for segment in SEGMENTS[:50]:
        placed = places(topology, code, segment)
        assert len(set(placed)) == code.slots
        racks = [{placed[slot].rack for slot in slots} for slots in code.racks]
        assert sum(map(len, racks)) == len(set().union(*racks)) == len(code.racks)
        clusters = [{placed[code.racks[r][0]].cluster for r in rs} for rs in code.clusters]
        assert sum(map(len, clusters)) == len(set().union(*clusters)) == len(code.clusters)


def test_a_topology_that_cannot_hold_the_code_is_told_what_it_needs():
    with pytest.raises(DoesNotFit, match="needs 4 racks of 4 nodes"):
        Placer(from_shape([[4, 4, 4, 3]])).homes(build_code("clustered"), 2)


def test_nodes_fill_in_proportion_to_their_weights():
    nodes = from_shape([[3] * 6]).nodes
    heavy = [replace(n, weight=2) if n.rack == "r1" or n.id == "r2n1" else n for n in nodes]
    placer, code = Placer(Topology(tuple(heavy))), build_code("replica")
    held = Counter(node for segment in range(2, 12002, 2) for node in placer.homes(code, segment))
    per_weight = held.total() / sum(node.weight for node in heavy)
    for node in heavy:
        assert held[node.id] == pytest.approx(per_weight * node.weight, rel=0.12), node.id


def test_racks_are_taken_from_all_clusters():
    topology = from_shape([[2] * 6, [2] * 2, [2]])
    for segment in SEGMENTS[:50]:
        assert len({n.cluster for n in places(topology, build_code("replica"), segment)}) == 3


@pytest.mark.parametrize(
    ("before", "after"), [([4] * 4, [4] * 5), ([4] * 4, [5, 4, 4, 4]), ([6] * 6, [6] * 7)]
)
def test_growth_moves_little_more_than_the_new_nodes_take(before, after):
    code, old, new = build_code("clustered"), from_shape([before]), from_shape([after])
    added = {node.id for node in new.nodes} - {node.id for node in old.nodes}
    moved = taken = 0
    placers = Placer(old), Placer(new)
    for segment in SEGMENTS:
        was = placers[0].homes(code, segment)
        now = placers[1].homes(code, segment, was)
        moved += sum(one != other for one, other in zip(was, now, strict=True))
        taken += len(added.intersection(now))
        assert placers[1].homes(code, segment, now) == now
    assert taken <= moved <= 1.05 * taken
    share = len(added) / len(new.nodes)
    assert taken / (len(SEGMENTS) * code.slots) == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize(
    ("spec", "shape", "survived"),
    [
        ("hfr-12", [[4] * 4], 3),
        ("hfr-6", [[4] * 4], 2),
        ("hfr-6", [[2] * 3], 2),
        ("hfr-12", [[6] * 2], 1),
    ],
)
def test_each_read_group_lies_in_one_rack_where_that_costs_nothing(spec, shape, survived):
    code = lay_out(build_code(spec), shape)
    assert racks_survived(code).count == survived
    for group in code.read_groups:
        assert (
            len({node.rack for node in map(places(from_shape(shape), code, 2).__getitem__, group)})
            == 1
        )


def test_read_groups_are_split_where_that_survives_more_racks():
    code = lay_out(build_code("hfr-12"), [[3] * 6])
    assert racks_survived(code).count > len(code.read_groups) - 1


@pytest.mark.parametrize("shape", [[[1] * 3] * 4, [[1] * 6] * 2, [[1] * 4, [1] * 7, [2] * 3]])
def test_a_read_group_of_several_racks_lies_in_one_cluster(shape):
    code, topology = lay_out(build_code("hfr-12"), shape), from_shape(shape)
    for segment in SEGMENTS[:50]:
        placed = places(topology, code, segment)
        clusters = [{placed[slot].cluster for slot in group} for group in code.read_groups]
        assert all(len(cluster) == 1 for cluster in clusters)
        assert len(set().union(*clusters)) == len(shape)
