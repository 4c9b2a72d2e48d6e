"""The BFR constructions keep the paper's promises. Expected figures are the paper's."""

import random
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cache, partial
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np
import pytest

from rackcodes.analysis.survival import racks_survived
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.errors import CodeError
from rackcodes.families.bfr import FAMILIES
from rackcodes.families.bfr.dcbd import dcbd
from rackcodes.families.bfr.local import local_dcbd, local_mds, local_plane
from rackcodes.families.bfr.partial_access import partial_access
from rackcodes.families.bfr.plane import plane
from rackcodes.families.bfr.quorums import every_set
from rackcodes.families.bfr.resolvable import resolvable
from rackcodes.families.bfr.transpose import transpose
from rackcodes.gf.linalg import rank
from rackcodes.layout.shape import lay_out
from rackcodes.registry import bounds_of, build_code
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.planner import check_plan, plan_repair
from tests.rackcodes.support import stored

BIPLANE = "0.1.2/0.1.3/0.2.3/1.2.3"
PAIRS_OF_SIX = "/".join(f"{a}.{b}" for a, b in combinations(range(6), 2))
SAMPLE = 3100


class Case(NamedTuple):
    construct: Callable
    shape: tuple[int, int]
    sizes: tuple[int, int, int]
    """α and M over the outer code's field, and that field's degree."""
    read: tuple[int, int]
    """b − ρ racks, and k_c nodes of each sub-block."""
    repair: tuple[int, int, int]
    """b − σ racks, d_r nodes of each sub-block, and the symbols that each rack sends."""
    sub_blocks: int = 1


SIX = {"n": 6, "k": 3, "d": 4}
FOUR = {"clusters": 3, "b_l": 3, "n": 4, "k": 2, "d": 2}
CASES = {
    "bfr-transpose": Case(partial(transpose, 8, 4), (2, 4), (4, 12, 1), (2, 2), (1, 4, 4)),
    "bfr-triangle": Case(
        partial(plane, p=1, point="mbr", n=10, k=4, d=5), (3, 5), (10, 42, 1), (3, 2), (2, 5, 5)
    ),
    "bfr-plane-msr": Case(partial(plane, **SIX), (7, 2), (6, 42, 1), (7, 1), (6, 2, 2)),
    "bfr-plane-mbr": Case(
        partial(plane, point="mbr", **SIX), (7, 2), (12, 63, 1), (7, 1), (6, 2, 2)
    ),
    "bfr-dcbd-msr": Case(partial(dcbd, b=4, **SIX), (4, 2), (18, 72, 1), (4, 1), (3, 2, 12)),
    "bfr-dcbd-mbr": Case(
        partial(dcbd, b=4, point="mbr", **SIX), (4, 2), (36, 108, 1), (4, 1), (3, 2, 12)
    ),
    "bfr-dcbd-sigma2": Case(
        partial(dcbd, b=5, sigma=2, n=12, k=4, d=6), (5, 3), (36, 180, 1), (5, 1), (3, 3, 24)
    ),
    "bfr-resolvable-msr": Case(
        partial(resolvable, rho=2, n=4, k=2, d=3), (4, 3), (6, 36, 1), (2, 1), (3, 1, 3), 3
    ),
    "bfr-resolvable-mbr": Case(
        partial(resolvable, rho=1, point="mbr", n=4, k=3, d=3),
        *((4, 3), (9, 54, 1), (3, 1), (3, 1, 3), 3),
    ),
    "bfr-gabidulin": Case(
        partial(partial_access, b=4, c=3, rho=1, k_c=2, outer="gabidulin"),
        *((4, 3), (1, 6, 8), (3, 2), (3, 2, 1)),
    ),
    "bfr-lrc-plane": Case(
        partial(local_plane, clusters=2, n=3, k=2, m=14), (14, 1), (3, 14, 1), (6, 1), (6, 1, 1)
    ),
    "bfr-lrc": Case(
        partial(local_mds, clusters=3, b_l=3, n=6, k=4, m=8, outer="gabidulin"),
        *((9, 2), (1, 8, 12), (5, 2), (2, 2, 1)),
    ),
    "bfr-lrc-msr": Case(partial(local_dcbd, m=24, **FOUR), (9, 2), (4, 24, 2), (6, 1), (2, 2, 4)),
    "bfr-lrc-mbr": Case(
        partial(local_dcbd, point="mbr", m=36, **FOUR), (9, 2), (8, 36, 1), (6, 1), (2, 2, 4)
    ),
    "bfr-transpose:n=10,k=6": Case(
        partial(transpose, 10, 6), (2, 5), (5, 21, 1), (2, 3), (1, 5, 5)
    ),
    "bfr-plane:p=1,n=10,k=2,d=3": Case(
        partial(plane, p=1, n=10, k=2, d=3), (3, 5), (4, 12, 1), (3, 1), (2, 3, 3)
    ),
    "bfr-plane:p=3,n=8,k=4,d=6": Case(
        partial(plane, p=3, n=8, k=4, d=6), (13, 2), (12, 156, 1), (13, 1), (12, 2, 2)
    ),
    f"bfr-plane:n=9,k=3,d=4,design={BIPLANE}": Case(
        partial(plane, n=9, k=3, d=4, design=BIPLANE), (4, 3), (6, 24, 1), (4, 1), (3, 2, 4)
    ),
    "bfr-dcbd:b=6,sigma=3,point=mbr,n=15,k=5,d=6": Case(
        partial(dcbd, b=6, sigma=3, point="mbr", n=15, k=5, d=6),
        *((6, 3), (90, 360, 1), (6, 1), (3, 3, 30)),
    ),
    "bfr-resolvable:kappa=2,rho=1,sigma=1,n=6,k=2,d=2": Case(
        partial(resolvable, kappa=2, rho=1, n=6, k=2, d=2),
        *((3, 4), (2, 8, 1), (2, 1), (2, 1, 2), 2),
    ),
    "bfr-resolvable:rho=2,sigma=2,n=8,k=2,d=4": Case(
        partial(resolvable, rho=2, sigma=2, n=8, k=2, d=4),
        *((4, 6), (9, 54, 1), (2, 1), (2, 2, 6), 3),
    ),
    "bfr-dcbd:b=3,n=8,k=4,d=4": Case(
        partial(dcbd, b=3, n=8, k=4, d=4), (3, 4), (4, 24, 1), (3, 2), (2, 4, 8)
    ),
    "bfr-triangle:point=msr": Case(
        partial(plane, p=1, n=10, k=4, d=5), (3, 5), (64, 384, 1), (3, 2), (2, 5, 80)
    ),
    "bfr-resolvable:rho=1,n=4,k=3,d=3": Case(
        partial(resolvable, rho=1, n=4, k=3, d=3), (4, 3), (3, 27, 1), (3, 1), (3, 1, 3), 3
    ),
    "bfr-gabidulin:b=5,c=3,rho=2,k_c=2,outer=sum-rank": Case(
        partial(partial_access, b=5, c=3, rho=2, k_c=2, outer="sum-rank"),
        *((5, 3), (1, 6, 2), (3, 2), (3, 2, 1)),
    ),
    "bfr-lrc:clusters=2,b_l=4,rho_l=2,n=8,k=2,m=3": Case(
        partial(local_mds, clusters=2, b_l=4, rho_l=2, n=8, k=2, m=3),
        *((8, 2), (1, 3, 1), (5, 1), (2, 1, 1)),
    ),
}
PRESETS = [name for name in CASES if ":" not in name]
LOCAL = [name for name in CASES if name.startswith("bfr-lrc")]


@cache
def scheme_of(name):
    return CASES[name].construct()


def even_sets(racks, take, nodes, sub_blocks):
    """`nodes` slots from each sub-block of `take` racks, in every way."""
    sets = []
    for chosen in combinations(racks, take):
        groups = [
            group.tolist() for rack in chosen for group in np.split(np.array(rack), sub_blocks)
        ]
        sets += [sorted(chain(*p)) for p in product(*(combinations(g, nodes) for g in groups))]
    return sets


def sample(items, count):
    return items if len(items) <= count else random.Random(0).sample(items, count)


def helper_racks(code, lost):
    home = code.layout[lost]
    places = ((rack, code.layout[rack[0]]) for rack in code.racks)
    return [rack for rack, at in places if at.cluster == home.cluster and at.rack != home.rack]


def sent_by_rack(code, plan):
    sent = Counter()
    for step in plan.roots[0].inputs:
        sent[code.layout[step.slot].rack] += step.width
    return sent


def test_every_preset_has_a_case():
    assert sorted(PRESETS) == sorted(name for family in FAMILIES for name in family.presets)


@pytest.mark.parametrize("name", CASES)
def test_shape_and_sizes(name):
    code, case = build_code(name), CASES[name]
    alpha, size, degree = case.sizes
    assert [len(rack) for rack in code.racks] == [case.shape[1]] * case.shape[0]
    assert (code.alpha, code.data_symbols) == (alpha * degree, size * degree)
    assert np.array_equal(code.generator, scheme_of(name).generator)
    copies = code.generator[code.generator.sum(axis=1) == 1]
    assert copies.any(axis=0).all(), "the code is systematic"


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_any_k_c_nodes_of_any_b_minus_rho_racks_decode(name):
    code, case = build_code(name), CASES[name]
    patterns = even_sets(code.racks, *case.read, case.sub_blocks)
    assert sorted(patterns) == sorted(map(list, every_set(code.collector)))
    for slots in sample(patterns, SAMPLE if name in PRESETS else 100):
        assert rank(code.rows(slots)) == code.data_symbols, slots


@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_any_d_r_nodes_of_any_b_minus_sigma_other_racks_repair_evenly(name):
    code, case = stored(name), CASES[name]
    racks, nodes, per_rack = case.repair
    repairs = [
        (lost, helpers)
        for lost in range(code.slots)
        for helpers in even_sets(helper_racks(code, lost), racks, nodes, case.sub_blocks)
    ]
    for lost, helpers in sample(repairs, SAMPLE if name in PRESETS else 40):
        plan = plan_repair(code, frozenset([lost]), frozenset(helpers))
        assert list(sent_by_rack(code, plan).values()) == [per_rack * case.sizes[2]] * racks
        if scheme_of(name).needs:
            beta = per_rack * case.sizes[2] * racks // len(helpers)
            assert {(step.slot, step.width) for step in plan.roots[0].inputs} == {
                (helper, beta) for helper in helpers
            }


@pytest.mark.parametrize("name", PRESETS)
def test_real_bytes_come_back_from_the_table_with_a_rack_down(name):
    code = build_code(name)
    data = random.Random(name).randbytes(code.data_symbols * 5 - 3)
    chunks = encode(code, data)
    for rack in code.racks:
        left = {slot: chunk for slot, chunk in enumerate(chunks) if slot not in rack}
        assert decode(code, left, len(data)) == data
        for lost in rack:
            plan = next(plan for plan in code.plans_for(lost) if plan.helpers <= left.keys())
            assert run_plan(code, plan, left) == {lost: chunks[lost]}


@pytest.mark.parametrize(
    "name",
    ["bfr-dcbd-sigma2", "bfr-plane:p=1,n=10,k=2,d=3", "bfr-resolvable:rho=2,sigma=2,n=8,k=2,d=4"],
)
def test_the_nodes_of_a_rack_take_turns_among_the_helpers(name):
    code = build_code(name)
    assert len({code.plans_for(lost)[0].helpers for lost in code.racks[0]}) >= 3


def test_with_two_racks_down_the_other_three_help_equally():
    code = stored("bfr-dcbd-sigma2")
    plan = plan_repair(code, frozenset([0]), frozenset(range(15)) - {0, 1, 2, 9, 10, 11})
    assert sent_by_rack(code, plan) == {1: 24, 2: 24, 4: 24}
    assert len(plan.helpers) == 9


@pytest.mark.parametrize("name", LOCAL)
def test_repair_of_a_node_or_a_rack_stays_in_its_cluster(name):
    code = build_code(name)
    assert len(code.clusters) >= 2
    racks = map(frozenset, code.racks)
    whole = [plan_repair(code, rack, frozenset(range(code.slots)) - rack) for rack in racks]
    assert {plan.cost(code.layout).cross_cluster for plan in (*code.plans, *whole)} == {0}


def test_appendix_a_repairs_inside_the_rack_first():
    code = build_code("bfr-gabidulin")
    for lost in range(code.slots):
        cost = code.plans_for(lost)[0].cost(code.layout)
        assert (cost.cross_rack, cost.in_rack) == (0, 2 * code.alpha)


def test_the_transpose_code_repairs_by_transfer():
    assert all(
        len(step.reads) == 1 and step.matrix is None
        for plan in build_code("bfr-transpose").plans
        for step in plan.roots[0].inputs
    )


def test_a_helper_set_that_is_not_promised_is_left_to_the_general_planner():
    code = stored("bfr-transpose")
    for helpers in [4, 5, 6], [1, 5, 6, 7]:
        assert plan_by_rule(code, 0, frozenset(helpers), code.layout) is None
    assert plan_repair(code, frozenset([0]), frozenset([1, 2, 5, 6, 7])).targets == {0}


def standing(name, equation):
    (bound,) = (bound for bound in bounds_of(name) if bound.label.endswith(f"BFR {equation}"))
    return bound.limit, bound.achieved, bound.conjectured


@pytest.mark.parametrize(
    ("name", "equation", "value"),
    [
        ("bfr-transpose", "(18)", 4),
        ("bfr-plane-msr", "(17)", 12),
        ("bfr-plane-mbr", "(18)", 12),
        ("bfr-dcbd-msr", "(17)", 36),
        ("bfr-dcbd-mbr", "(18)", 36),
        ("bfr-plane-mbr", "(5)", 63),
        ("bfr-resolvable-msr", "(3)", 9),
        ("bfr-resolvable-mbr", "(1)", 54),
        ("bfr-resolvable-msr", "(45)", 9),
        ("bfr-resolvable-msr", "(46)", 2),
        ("bfr-resolvable-mbr", "(47)", 9),
        ("bfr-resolvable-mbr", "(48)", 3),
        ("bfr-resolvable:v=15,rho=3,n=7,k=4,d=6", "(45)", 18),
        ("bfr-lrc-plane", "(29)", 8),
        ("bfr-lrc", "(29)", 4),
        ("bfr-lrc-msr", "(29)", 3),
        ("bfr-lrc-msr", "(33)", 2 * 24),
        ("bfr-lrc-mbr", "(37)", 36),
    ],
)
def test_optimal_presets_sit_on_their_bounds(name, equation, value):
    assert standing(name, equation) == (value, value, False)


def test_presets_that_are_not_optimal_say_so():
    assert standing("bfr-dcbd-sigma2", "(6)") == (54, 72, True)
    assert standing("bfr-triangle", "(18)") == (Fraction(35, 4), 10, False)


@pytest.mark.parametrize("size", range(1, 13))
def test_construction_v_meets_the_resilience_bound_at_every_file_size(size):
    code = build_code(f"bfr-lrc:clusters=3,b_l=3,n=6,k=4,m={size}")
    assert racks_survived(code).count == 9 - -(-size * 2 // 4) - (-(-size // 4) - 1)


@pytest.mark.parametrize(
    ("outer", "degree"), [("drawn", 1), ("auto", 1), ("sum-rank", 14), ("gabidulin", 28)]
)
def test_each_outer_code_gives_construction_iv_its_resilience(outer, degree):
    code = build_code(f"bfr-lrc-plane:outer={outer}")
    assert code.alpha == 3 * degree
    for slots in sample(list(combinations(range(14), 6)), 12):
        assert rank(code.rows(slots)) == code.data_symbols


@pytest.mark.long
def test_too_many_patterns_to_check_fall_back_on_a_proven_outer_code():
    code = build_code("bfr-lrc:clusters=8,b_l=3,n=6,k=2,m=12")
    assert code.alpha == 2
    with pytest.raises(CodeError, match="too many read patterns"):
        build_code("bfr-lrc:clusters=8,b_l=3,n=6,k=2,m=12,outer=drawn")


@pytest.mark.parametrize("given", ["v=6,kappa=2", f"design={PAIRS_OF_SIX}"])
def test_a_resolvable_design_that_is_not_a_plane(given):
    code = build_code(f"bfr-resolvable:rho=2,n=5,k=3,d=4,{given}")
    assert (len(code.racks), code.slots, code.alpha, code.data_symbols) == (5, 15, 4, 36)
    assert racks_survived(code).count == 2
    for plan in code.plans:
        check_plan(code, plan, frozenset(range(15)))
        assert list(sent_by_rack(code, plan).values()) == [2] * 4


def test_kirkmans_design_gives_seven_racks_of_five():
    code = build_code("bfr-resolvable:v=15,rho=3,n=7,k=4,d=6")
    assert ([len(rack) for rack in code.racks], code.alpha, code.data_symbols) == ([5] * 7, 9, 180)
    assert racks_survived(code).count == 3
    assert all(list(sent_by_rack(code, plan).values()) == [3] * 6 for plan in code.plans)


def test_an_mds_sub_code_puts_a_resolvable_code_on_the_msr_point():
    assert standing("bfr-resolvable:rho=1,n=4,k=3,d=3", "(3)") == (9, 9, False)


def test_a_users_own_plane_serves_constructions_ii_and_iv():
    fano = "/".join(f"{i}.{(i + 1) % 7}.{(i + 3) % 7}" for i in range(7))
    for preset, survived in ("bfr-plane-msr", 1), ("bfr-lrc-plane", 8):
        code = build_code(f"{preset}:design={fano}")
        assert not np.array_equal(code.generator, build_code(preset).generator)
        assert racks_survived(code).count == survived
        assert code.plans[0].cost(code.layout).cross_rack == 2 * code.alpha


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("bfr-transpose:k=3", "k must be a positive multiple of b = 2"),
        ("bfr-transpose:k=10", "k ≤ n"),
        ("bfr-transpose:n=34", "n ≤ 32"),
        ("bfr-plane-msr:p=6,n=14,k=7,d=12", "prime power"),
        ("bfr-plane-msr:p=65535", "slots"),
        ("bfr-plane-msr:n=7", "n must be a positive multiple of r = 3"),
        ("bfr-plane-msr:d=3", "d must be a positive multiple of r − 1 = 2"),
        ("bfr-plane-msr:d=6", "fewer than the d/.r − 1. = 3"),
        ("bfr-plane-msr:k=6", "k ≤ d"),
        ("bfr-plane:p=1,n=12,k=4,d=5", "Clay code, which needs the help of all 6"),
        ("bfr-plane:p=2,n=12,k=6,d=8", "6804 symbols; the limit is 4096"),
        (f"bfr-plane-msr:p=2,design={BIPLANE}", "not both"),
        ("bfr-plane-msr:design=0.1/1.2/2.3/0.3", "share the same number of points"),
        ("bfr-plane-msr:design=0.1/0.1.2", "one size"),
        ("bfr-plane-msr:design=0.1", "at least two blocks"),
        ("bfr-dcbd-msr:sigma=3", "σ < b − 1"),
        ("bfr-dcbd-msr:sigma=2", "fewer than the d/.b − σ − 1. = 4"),
        ("bfr-dcbd:b=200,n=199,k=199,d=198", "symbols; the limit"),
        ("bfr-resolvable-msr:rho=0", "multiple of b − ρ = 4"),
        ("bfr-resolvable-msr:sigma=3", "d/.b − σ. = 3 help"),
        ("bfr-resolvable-msr:v=21", "by design="),
        ("bfr-resolvable-msr:v=10", "κ . v"),
        ("bfr-resolvable-msr:design=0.1/0.2/1.2", "not resolvable"),
        (f"bfr-resolvable-msr:design={BIPLANE}", "just one block"),
        ("bfr-gabidulin:rho=4", "ρ < b"),
        ("bfr-gabidulin:k_c=4", "k_c ≤ c"),
        ("bfr-gabidulin:b=17", "N ≤ 32, not 34"),
        ("bfr-lrc:m=13", "M must be 1 to N = 12"),
        ("bfr-lrc:clusters=0", "at least one cluster"),
        ("bfr-lrc:clusters=65535", "slots"),
        ("bfr-lrc:rho_l=0,k=6", "keeps 4 symbols"),
        ("bfr-lrc-plane:rho_l=3", "ρ_L must be below r = 3"),
        ("bfr-lrc-plane:p=3,n=4,k=3,m=39", "too many read patterns"),
    ],
)
def test_impossible_parameters_are_refused_by_name(spec, message):
    with pytest.raises(CodeError, match=message):
        build_code(spec)


@pytest.mark.parametrize(
    "topology", [(1, 1, 1), (1, 2, 3), (1, 4, 4), (1, 7, 2), (3, 9, 2), (2, 14, 1)]
)
@pytest.mark.long
def test_candidates_build_and_fit_their_topology(topology):
    clusters, racks, nodes = topology
    specs = [f"{f.name}:{given}" for f in FAMILIES for given in f.candidates(*topology)]
    assert bool(specs) == (racks > 1)
    for spec in specs:
        code = lay_out(build_code(spec), [[nodes] * (racks // clusters)] * clusters)
        assert len(code.racks) <= racks and max(map(len, code.racks)) <= nodes
