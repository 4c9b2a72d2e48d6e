"""Plain, load-balanced and heterogeneous fractional repetition codes against their papers."""

import random
from collections import Counter
from itertools import combinations, product
from math import prod

import numpy as np
import pytest

from rackcodes.bounds import repetition as bounds
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.codec.reading import read_plan, slots_by_nearness
from rackcodes.designs.design import Design, parse_design
from rackcodes.errors import CodeError
from rackcodes.families import fr, hfr, lbfr
from rackcodes.gf.linalg import rank
from rackcodes.registry import bounds_of, build_code
from rackcodes.repair.assemble import yields

PRESETS = {  # n, α, M, and the nodes that may be lost.
    "fr-fano": (7, 3, 6, 4),
    "lbfr-grid": (9, 2, 4, 6),
    "lbfr-quadrangle": (15, 3, 13, 6),
    "hfr-6": (6, 3, 4, 4),
    "hfr-12": (12, 3, 6, 9),
}
LUW = "lbfr:design=luw,q=3,alpha=3,rho=3,k=3"
HFR_12_AS_PRINTED = "1.3.7/1.4.8/1.5.9/1.6.10/2.6.7/2.5.8/2.3.9/2.4.10/4.5.7/3.6.8/4.6.9/3.5.10"
HFR_TYPES = ["groups=1^4.3^1", "groups=2^3.4^1", "groups=1^6.5^1", "groups=1^9.4^1,psi=4"]


def repair_alternatives(placement, node):
    """HFR, Remark 8: ∏(ρᵢ − 1), the ways to choose a helper for each packet of a node."""
    return prod(len(placement.blocks_through[packet]) - 1 for packet in placement.blocks[node])


def packets_of(code):
    """The placement that a code really has, read from its generator, and its plain packets."""
    rows, packets = np.unique(code.generator, axis=0, return_inverse=True)
    blocks = tuple(map(tuple, packets.reshape(code.slots, -1).tolist()))
    return Design(len(rows), blocks), set(np.flatnonzero(rows.sum(axis=1) == 1).tolist())


def fewest(placement, k):
    return min(len(set().union(*nodes)) for nodes in combinations(placement.blocks, k))


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_has_its_figures(name):
    code, (n, alpha, size, survived) = build_code(name), PRESETS[name]
    assert (code.slots, code.alpha, code.data_symbols, code.loose) == (n, alpha, size, True)
    assert all(rank(code.rows(kept)) == size for kept in combinations(range(n), n - survived))
    assert len(packets_of(code)[1]) == size, "the code is systematic"


@pytest.mark.parametrize("name", PRESETS)
def test_real_bytes_are_read_and_repaired(name):
    code, rng = build_code(name), random.Random(name)
    data = rng.randbytes(5003)
    chunks = dict(enumerate(encode(code, data)))
    kept = rng.sample(range(code.slots), code.slots - PRESETS[name][3])
    assert decode(code, {slot: chunks[slot] for slot in kept}, len(data)) == data
    for plan in code.plans:
        rebuilt = run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
        assert rebuilt == {slot: chunks[slot] for slot in plan.targets}


@pytest.mark.parametrize(
    ("spec", "n", "alpha", "size"),
    [
        *((name, *figures[:3]) for name, figures in PRESETS.items()),
        ("fr:n=5,rho=2,k=3", 5, 4, 9),
        ("fr:n=9,rho=3,k=3", 9, 4, 9),
        ("fr:n=9,rho=3,k=3,transpose=1", 12, 3, 6),
        ("fr:n=12,rho=3,k=4,design=transversal", 12, 4, 11),
        ("fr:design=1.2/2.3/3.4/4.1,data=3", 4, 2, 3),
        ("lbfr:design=grid,alpha=3,rho=2,k=2", 8, 3, 5),
        ("lbfr:design=quadrangle,alpha=5,rho=3,k=3", 27, 5, 13),
        ("lbfr-grid:lift=3", 27, 2, 4),
        (LUW, 81, 3, 7),
        ("hfr-6:k=3", 6, 3, 6),
        ("hfr:groups=1^9.4^1,psi=4", 12, 4, 9),
    ],
)
def test_a_repair_copies_one_packet_from_each_of_alpha_helpers(spec, n, alpha, size):
    code = build_code(spec)
    assert (code.slots, code.alpha, code.data_symbols) == (n, alpha, size)
    assert {slot for plan in code.plans for slot in plan.targets} == set(range(n))
    for plan in code.plans:
        assert len(plan.helpers) == plan.cost(code.layout).cross_rack == alpha
        assert all(step.matrix is None for step in plan.steps)
        assert np.array_equal(yields(code.generator, alpha, *plan.roots), code.rows(plan.targets))
    assert all(bound.achieved <= bound.limit for bound in bounds_of(spec))


@pytest.mark.parametrize(
    ("spec", "profile"),
    [
        ("lbfr-grid", [2, 3, 4, 4, 5, 5, 6, 6]),
        ("lbfr-quadrangle", [3, 5, 7, 8, 9, 9, 11, 12, 13, 13, 14, 14, 15, 15]),
        ("fr-fano", [3, 5, 6, 6, 7, 7]),
        (LUW, [3, 5, 7]),
    ],
)
def test_distinct_packets_in_any_k_nodes_and_the_recursive_bound(spec, profile):
    code = build_code(spec)
    placement, _ = packets_of(code)
    for k, expected in enumerate(profile, 1):
        assert bounds.storage_capacity(placement, k) == fewest(placement, k) == expected
        limit = bounds.recursive_bound(code.slots, code.alpha, 3, k)
        assert expected == limit if k <= code.alpha else expected <= limit


def test_the_capacity_search_agrees_with_counting_on_any_placement():
    rng = random.Random(3)
    for _ in range(60):
        blocks = (rng.sample(range(12), rng.randint(2, 5)) for _ in range(8))
        placement = parse_design("/".join(".".join(map(str, block)) for block in blocks))
        counted = [fewest(placement, k) for k in range(1, 9)]
        assert [bounds.storage_capacity(placement, k) for k in range(1, 9)] == counted
        for size in range(1, placement.points + 1):
            assert bounds.nodes_to_decode(placement, size) == 1 + sum(m < size for m in counted)


@pytest.mark.parametrize(
    "spec", ["lbfr-grid", "lbfr-quadrangle", "lbfr-quadrangle:lift=2,k=3", LUW]
)
def test_theorem_2_is_strict_only_from_three_nodes_on(spec):
    code = build_code(spec)
    placement, _ = packets_of(code)
    for k in range(1, 6):
        gain = bounds.storage_capacity(placement, k) - bounds.mbr_capacity(k, code.alpha)
        assert gain > 0 if k > 2 else gain == 0


def test_theorem_6_holds_for_the_luw_code():
    placement, _ = packets_of(build_code(LUW))
    promised = [bounds.luw_capacity(3, 3, k) for k in range(1, 7)]
    assert promised == [3, 5, 6, 7, 7, 6]
    assert all(bounds.storage_capacity(placement, k) >= m for k, m in enumerate(promised, 1))


def test_hfr_6_is_optimal_by_bound_6():
    placement, plain = packets_of(build_code("hfr-6"))
    degrees = [len(holders) for holders in placement.blocks_through]
    assert Counter((packet in plain, rho) for packet, rho in enumerate(degrees)) == {
        (True, 3): 4,
        (False, 2): 3,
    }
    assert fewest(placement, 3) == bounds.average_bound(6, degrees, 3) == 6
    assert [(bound.achieved, bound.limit) for bound in bounds_of("hfr-6:k=3")] == [(6, 6)]


@pytest.mark.parametrize("settings", HFR_TYPES)
def test_hfr_capacity_lies_between_the_mbr_point_and_bound_6(settings):
    code = build_code(f"hfr:{settings}")
    placement, _ = packets_of(code)
    degrees = [len(holders) for holders in placement.blocks_through]
    for k in range(1, code.alpha + 1):
        least, most = (
            bounds.mbr_capacity(k, code.alpha),
            bounds.average_bound(code.slots, degrees, k),
        )
        assert least <= fewest(placement, k) <= most


@pytest.mark.parametrize(
    ("settings", "count"),
    [*zip(HFR_TYPES, [2 * 2 * 1, 3 * 3 * 2, 4 * 4 * 2, 3 * 3 * 3 * 2], strict=True)],
)
def test_the_table_lists_every_repair_alternative(settings, count):
    code = build_code(f"hfr:{settings}")
    placement, _ = packets_of(code)
    for slot, packets in enumerate(placement.blocks):
        others = [set(placement.blocks_through[packet]) - {slot} for packet in packets]
        assert {p.helpers for p in code.plans_for(slot)} == set(map(frozenset, product(*others)))
        assert len(code.plans_for(slot)) == repair_alternatives(placement, slot) == count


def test_a_capped_table_still_goes_round_any_one_helper():
    code = build_code("hfr:groups=1^10.9^1")
    assert repair_alternatives(packets_of(code)[0], 0) == prod([8, 8, 4])
    plans = code.plans_for(0)
    assert len({plan.helpers for plan in plans}) == len(plans) == 64
    assert not frozenset.intersection(*(plan.helpers for plan in plans))


@pytest.mark.parametrize(
    ("settings", "groups"),
    [*zip(HFR_TYPES, [3, 4, 5, 4], strict=True), (f"design={HFR_12_AS_PRINTED}", 4)],
)
def test_each_read_group_serves_a_read_with_no_decoding(settings, groups):
    code = build_code(f"hfr:{settings}")
    assert len(code.read_groups) == groups
    assert sorted(slot for group in code.read_groups for slot in group) == list(range(code.slots))
    data = random.Random(5).randbytes(16 * code.data_symbols)
    chunks = encode(code, data)
    for group in code.read_groups:
        distance = [0 if slot in group else 2 for slot in range(code.slots)]
        nearest = slots_by_nearness(code, distance, range(code.slots))
        plan = read_plan(code, range(code.data_symbols), nearest)
        assert None not in plan.direct
        assert {slot for slot, _ in plan.reads} == set(group)
        reads = (plan.reads[index] for index in plan.direct)
        assert b"".join(chunks[slot][16 * at : 16 * at + 16] for slot, at in reads) == data


@pytest.mark.parametrize("spec", ["hfr-12", f"hfr:design={HFR_12_AS_PRINTED}"])
def test_table_1(spec):
    mix = bounds.packet_mix(*packets_of(build_code(spec)), k=3)
    assert mix == {(3, 3): 8, (4, 2): 36, (4, 3): 72, (5, 2): 72, (5, 3): 24, (6, 1): 4, (6, 3): 4}
    shares = [sum(n for (plain, _), n in mix.items() if plain == s) / 220 for s in (3, 4, 5, 6)]
    assert shares == pytest.approx([0.0363, 0.4909, 0.4364, 0.0364], abs=0.0001)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("fr:n=7,rho=3", "give k"),
        ("fr:k=3", "needs n and rho"),
        ("fr:n=8,rho=3,k=3", "no Steiner system"),
        ("fr:n=7,rho=1,k=3", "rho must be"),
        ("fr-fano:k=8", "k must be 1 to n = 7"),
        ("fr-fano:data=7", "data must be 1 to 6"),
        ("fr:n=30,rho=2,k=3", "435 distinct packets"),
        ("fr:design=1.2/2.3,k=1", "at least two nodes"),
        ("fr:design=1.2/1.2.3/3,k=1", "one size"),
        (f"fr:design={HFR_12_AS_PRINTED},k=3", "same number of blocks"),
        ("lbfr:design=1.2/2.3/1.3,k=2", "6-cycle"),
        ("lbfr:design=1.2/1.2,k=1", "4-cycle"),
        ("lbfr:design=gird,alpha=2,rho=3,k=3", "design must be"),
        ("lbfr:alpha=60000,rho=60000,k=3", "limit"),
        ("lbfr-grid:lift=40", "360 slots"),
        ("lbfr:design=luw,q=9,alpha=3,rho=9,k=3", "6561 slots"),
        pytest.param("lbfr:design=luw,alpha=3,rho=3,k=40", "too many sets", marks=pytest.mark.long),
        ("hfr:psi=3", "needs either groups"),
        ("hfr:groups=1^5.3^1", "no 3-GDD of type 1.5.3.1"),
        ("hfr:design=1.2.3/1.2.4/3.4.1,k=2", "at most one packet"),
        ("hfr-6:data=0", "data must be 1 to 7"),
    ],
)
def test_impossible_parameters_are_refused_by_name(spec, cause):
    with pytest.raises(CodeError, match=cause):
        build_code(spec)


@pytest.mark.parametrize("family", [fr.FAMILY, lbfr.FAMILY, hfr.FAMILY], ids=lambda f: f.name)
@pytest.mark.parametrize(("racks", "nodes"), [(4, 4), (7, 1), (30, 2)])
@pytest.mark.long
def test_every_candidate_builds_and_fits(family, racks, nodes):
    codes = [build_code(f"{family.name}:{each}") for each in family.candidates(1, racks, nodes)]
    assert codes
    assert all(code.slots <= racks * nodes for code in codes)
