"""Laying codes over topologies."""

from dataclasses import replace
from itertools import combinations

import pytest

from rackcodes import DoesNotFit, build_code, lay_out, racks_survived
from rackcodes.analysis.survival import decodes
from rackcodes.figures import figures
from rackcodes.layout.shape import smallest_shape
from rackcodes.repair.planner import check_plan


def rigid(racks, clusters=()):
    slots = sum(map(len, racks))
    code = build_code(f"replica:copies={slots}")
    return replace(code, name="rigid", racks=racks, clusters=clusters, loose=False)


def assert_fits(code, clusters):
    room = sorted((nodes for cluster in clusters for nodes in cluster), reverse=True)
    sizes = sorted(map(len, code.racks), reverse=True)
    assert len(sizes) <= len(room)
    assert all(size <= nodes for size, nodes in zip(sizes, room, strict=False))


@pytest.mark.parametrize("clusters", [[[4] * 4], [[4, 4], [9, 4]], [[1, 5, 4, 0, 4, 4]]])
def test_a_code_with_racks_comes_back_unchanged(clusters):
    code = build_code("clustered")
    assert lay_out(code, clusters) is code


@pytest.mark.parametrize(
    ("clusters", "has"),
    [
        ([[8, 8, 8]], "3 racks of 8 nodes"),
        ([[4, 4], [4, 3]], "3 racks of 4 nodes and 1 rack of 3 nodes"),
        ([], "no racks"),
    ],
)
def test_a_misfit_names_both_shapes(clusters, has):
    with pytest.raises(DoesNotFit, match=f"needs 4 racks of 4 nodes; the topology has {has}$"):
        lay_out(build_code("clustered"), clusters)


def test_each_cluster_of_a_code_needs_a_cluster_of_its_own():
    code = rigid(((0,), (1, 2), (3, 4)), clusters=((0,), (1, 2)))
    assert smallest_shape(code) == [[1], [2, 2]]
    assert lay_out(code, [[2, 2], [1]]) is code
    for clusters in ([[2, 2, 2]], [[2, 1], [2, 1]], [[2], [2], [2]]):
        with pytest.raises(DoesNotFit, match="1 cluster of 2 racks of 2 nodes"):
            lay_out(code, clusters)


def test_a_loose_code_needs_only_enough_nodes():
    with pytest.raises(DoesNotFit, match="rs needs 16 nodes; the topology has 15"):
        lay_out(build_code("rs"), [[5, 5, 5]])


@pytest.mark.parametrize(
    ("spec", "clusters", "racks", "survived", "repair"),
    [
        ("rs", [[4] * 4], 4, 1, 3),
        ("rs", [[4] * 5], 4, 1, 3),
        ("rs", [[2] * 4, [2] * 4], 8, 2, 6),
        ("rs", [[3] * 100], 16, 4, 12),
        ("rs", [[16]], 1, 0, 0),
        ("rs", [[13, 1, 1, 1]], 4, 0, 1),
        ("rs-plain", [[2] * 8], 8, 2, 11),
        ("rs:n=9,k=6", [[4] * 3], 3, 1, 2),
        ("replica", [[4] * 4], 3, 2, 1),
        ("replica", [[4, 4]], 2, 1, 1),
        ("clay", [[2] * 3], 3, 1, 2),
        ("msr", [[3, 3]], 2, 1, 1),
    ],
)
def test_a_loose_code_is_regrouped_and_replanned(spec, clusters, racks, survived, repair):
    code = lay_out(build_code(spec), clusters)
    assert_fits(code, clusters)
    assert (len(code.racks), racks_survived(code).count) == (racks, survived)
    assert figures(code).cross_rack_repair <= repair
    assert len(code.plans) == len(build_code(spec).plans)
    for plan in code.plans:
        check_plan(code, plan, frozenset(range(code.slots)) - plan.targets)


@pytest.mark.parametrize(
    ("name", "racks", "nodes"), [("azure-lrc", 8, 2), ("lbfr-quadrangle", 4, 4)]
)
def test_the_search_finds_a_grouping_that_an_even_deal_misses(name, racks, nodes):
    code = build_code(name)
    dealt = tuple(tuple(range(rack, code.slots, racks)) for rack in range(racks))
    assert racks_survived(replace(code, racks=dealt)).count == 1
    laid_out = lay_out(code, [[nodes] * racks])
    assert_fits(laid_out, [[nodes] * racks])
    assert racks_survived(laid_out).count == 2


def pairings(slots):
    if not slots:
        yield []
    for other in slots[1:]:
        for rest in pairings([slot for slot in slots[1:] if slot != other]):
            yield [{slots[0], other}, *rest]


@pytest.mark.parametrize("spec", ["azure-lrc:k=4,groups=2,parities=2", "azure-lrc:k=3,groups=3"])
def test_no_pairing_of_slots_survives_more_racks_than_the_one_found(spec):
    code = build_code(spec)
    laid_out = lay_out(code, [[2] * 4])
    kept = 4 - racks_survived(laid_out).count - 1
    for racks in pairings(list(range(8))):
        assert not all(decodes(code, frozenset().union(*c)) for c in combinations(racks, kept))


def test_small_reed_solomon_codes_fit_any_topology_with_enough_nodes():
    for n in range(1, 13):
        for k in {1, -(-n // 2), max(n - 1, 1), n}:
            for clusters in ([[n]], [[4] * 3]):
                code = lay_out(build_code(f"rs:n={n},k={k}"), clusters)
                assert_fits(code, clusters)
                assert max(map(len, code.racks)) == -(-n // len(clusters[0]))
