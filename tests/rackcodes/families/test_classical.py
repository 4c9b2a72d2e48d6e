"""The codes that Rackstore is compared with keep the promises of their own papers."""

from itertools import combinations

import pytest

from rackcodes import build_code, nodes_survived
from rackcodes.analysis.survival import decodes
from rackcodes.figures import figures
from rackcodes.registry import bounds_of, families
from rackcodes.repair.planner import check_plan, plan_repair


@pytest.mark.parametrize(
    ("n", "k", "d", "alpha"),
    [(4, 2, 3, 4), (6, 4, 5, 8), (9, 6, 8, 27), (7, 4, 6, 27), (7, 4, 5, 16), (5, 3, 3, 1)],
)
def test_clay_is_mds_and_repairs_by_transfer_on_the_cut_set_bound(n, k, d, alpha):
    code, q = build_code(f"clay:n={n},k={k},d={d}"), d - k + 1
    assert (code.alpha, code.data_symbols) == (alpha, k * alpha)
    assert nodes_survived(code) == (n - k, True)
    for plan in code.plans:
        check_plan(code, plan, plan.helpers)
        assert [step.width for step in plan.roots[0].inputs] == [alpha // q] * d
        assert plan.cost(code.layout).disk_reads == d * alpha // q


def test_clay_repairs_from_any_helpers_that_include_the_section():
    code = build_code("clay:n=8,k=4,d=5")
    for others in combinations(range(2, 8), 4):
        plan = plan_repair(code, frozenset([0]), frozenset([1, *others]))
        assert plan.cost(code.layout).disk_reads == 5 * code.alpha // 2


@pytest.mark.parametrize("point", ["msr", "mbr"])
@pytest.mark.parametrize(("n", "k", "d"), [(6, 3, 4), (7, 2, 4)])
def test_any_d_helpers_repair_a_product_matrix_code(point, n, k, d):
    spec = f"{point}:n={n},k={k},d={d}"
    code = build_code(spec)
    assert nodes_survived(code).count == n - k
    assert all(bound.achieved == bound.limit for bound in bounds_of(spec))
    for lost in range(n):
        for helpers in combinations(set(range(n)) - {lost}, d):
            plan = plan_repair(code, frozenset([lost]), frozenset(helpers))
            assert plan.cost(code.layout).cross_rack == d


def test_azure_lrc_decodes_86_percent_of_four_losses_as_its_paper_says():
    code, everyone = build_code("azure-lrc:k=6"), frozenset(range(10))
    good = sum(decodes(code, everyone.difference(lost)) for lost in combinations(everyone, 4))
    assert round(100 * good / 210) == 86


def test_azure_lrc_repairs_from_six_and_a_global_parity_from_twelve():
    code = build_code("azure-lrc")
    assert [plan.cost(code.layout).cross_rack for plan in code.plans] == [6] * 14 + [12] * 2


@pytest.mark.parametrize(("k", "groups", "parities"), [(7, 2, 1), (9, 3, 3), (16, 1, 2), (4, 4, 2)])
def test_azure_lrc_survives_one_more_than_its_global_parities(k, groups, parities):
    code = build_code(f"azure-lrc:k={k},groups={groups},parities={parities}")
    assert nodes_survived(code) == (parities + 1, True)


def test_a_code_without_redundancy_has_no_repair_figures():
    bare = figures(build_code("rs:n=3,k=3"))
    assert (bare.nodes_survived, bare.cross_rack_repair, bare.rack_repair) == (0, None, None)


@pytest.mark.parametrize("name", ["rs", "replica", "azure-lrc", "clay", "msr", "mbr"])
@pytest.mark.parametrize(("racks", "nodes"), [(1, 1), (1, 6), (4, 4), (7, 2)])
@pytest.mark.long
def test_every_candidate_builds_and_has_room(name, racks, nodes):
    for settings in families()[name].candidates(1, racks, nodes):
        assert build_code(f"{name}:{settings}").slots <= racks * nodes
