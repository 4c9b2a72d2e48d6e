"""Load-balanced repair of several nodes, and its time: LBFR, Theorems 1, 3, 4 and 5."""

import random
from collections import Counter
from fractions import Fraction
from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pytest

from rackcodes.bounds import repetition as bounds
from rackcodes.code import Code, even_groups
from rackcodes.codec.coding import encode, run_plan
from rackcodes.designs.design import inline_design, parse_design
from rackcodes.designs.graphs import girth
from rackcodes.errors import CodeError, Unrecoverable
from rackcodes.families import fr, lbfr
from rackcodes.plan import Place
from rackcodes.registry import build_code
from rackcodes.repair.assemble import yields
from rackcodes.repair.forwarding import plan_by_copying, repair_time, time_steps
from rackcodes.repair.helper_load import share_out
from rackcodes.repair.planner import plan_repair

T = 100
# Node i holds packets i, i + 1 and i + 2: a (7, 3, 3) code in which some nodes share nothing.
WINDOWS = "/".join(f"{i}.{(i + 1) % 7}.{(i + 2) % 7}" for i in range(7))


def copying(code, lost, layout=None, **options):
    rest = frozenset(range(code.slots)) - set(lost)
    plan = plan_by_copying(code, frozenset(lost), rest, layout or code.layout, **options)
    if plan is not None:
        assert plan.targets == set(lost)
        assert not any(step.reads for step in plan.steps if step.slot in lost)
        for root in plan.roots:
            assert np.array_equal(yields(code.generator, code.alpha, root), code.rows([root.slot]))
    return plan


def symbols_sent(plan):
    sent = Counter()
    for step in plan.steps:
        for source in step.inputs:
            if source.slot != step.slot:
                sent[source.slot] += source.width
    return sent


def greedy_can_get_stuck(placement):
    """Definition 2, by trying every order of loss, order of packets and choice of helper."""

    def stuck(waiting, packets, used):
        if not packets:
            return len(waiting) > 1 and stuck(waiting[1:], set(placement.blocks[waiting[1]]), used)
        for packet in packets:
            free = set(placement.blocks_through[packet]) - used - set(waiting)
            if not free or any(stuck(waiting, packets - {packet}, used | {h}) for h in free):
                return True
        return False

    losses = permutations(range(len(placement.blocks)), placement.replication() - 1)
    return any(stuck(lost, set(placement.blocks[lost[0]]), set()) for lost in losses)


@pytest.mark.parametrize(
    ("placement", "length"),
    [
        (parse_design(WINDOWS), 4),
        (fr.place(7, 3), 6),
        (fr.place(9, 3, "transversal"), 6),
        (lbfr.place("grid", 2, 3), 8),
        (lbfr.place("grid", 2, 3, lift=2), 8),
        pytest.param(lbfr.place("quadrangle", 3, 3), 8, marks=pytest.mark.long),
    ],
)
def test_a_code_is_lbfr_exactly_when_it_has_no_4_or_6_cycle(placement, length):
    spec = f"lbfr:design={inline_design(placement)},k=3"
    assert girth(placement) == length
    assert greedy_can_get_stuck(placement) == (length < 8)
    if length < 8:
        with pytest.raises(CodeError, match=f"{length}-cycle"):
            build_code(spec)
    else:
        assert build_code(spec).slots == len(placement.blocks)


@pytest.mark.parametrize(
    ("spec", "rho"),
    [
        ("lbfr-grid", 3),
        ("lbfr-quadrangle", 3),
        ("lbfr-quadrangle:lift=2,k=3", 3),
        pytest.param("lbfr:design=luw,alpha=3,rho=3,k=3", 3, marks=pytest.mark.long),
        ("lbfr:design=grid,alpha=2,rho=4,k=3", 4),
        pytest.param("lbfr:design=quadrangle,alpha=4,rho=4,k=3", 4, marks=pytest.mark.long),
    ],
)
def test_any_rho_minus_1_losses_use_no_helper_twice_within_theorem_4s_time(spec, rho):
    code, slowest = build_code(spec), 0
    losses = list(combinations(range(code.slots), rho - 1))
    if comb(code.slots, rho - 1) > 3500:
        losses = random.Random(spec).sample(losses, 1500)
    for lost in losses:
        plan = copying(code, lost)
        assert list(symbols_sent(plan).values()) == [1] * (code.alpha * (rho - 1))
        assert all(step.matrix is None for step in plan.steps)
        slowest = max(slowest, time_steps(plan, T))
    assert slowest == bounds.most_time_with_forwarding(T, rho) == T + rho - 2


@pytest.mark.parametrize("name", ["lbfr-grid", "lbfr-quadrangle"])
def test_the_planner_repairs_two_nodes_of_an_lbfr_code_this_way(name):
    code = build_code(name)
    for lost in map(frozenset, combinations(range(code.slots), 2)):
        plan = plan_repair(code, lost, frozenset(range(code.slots)) - lost)
        assert set(symbols_sent(plan).values()) == {1}
        assert time_steps(plan, T) <= T + 1


@pytest.mark.parametrize("rho", [3, 4, 6])
def test_a_packet_with_one_copy_left_is_read_once_and_passed_down_a_chain(rho):
    code, lost = build_code(f"lbfr:design=grid,alpha=2,rho={rho},k=3"), frozenset(range(rho - 1))
    assert repair_time(code, lost, T) == (T + rho - 2, (rho - 1) * T)
    forwarded, direct = copying(code, lost), copying(code, lost, forwarding=False)
    assert lost.isdisjoint(symbols_sent(direct))
    saved = direct.cost(code.layout).disk_reads - forwarded.cost(code.layout).disk_reads
    assert saved == rho - 2
    chunks = encode(code, random.Random(rho).randbytes(999))
    rebuilt = run_plan(code, forwarded, {slot: chunks[slot] for slot in forwarded.helpers})
    assert rebuilt == {slot: chunks[slot] for slot in lost}


def test_the_tutte_coxeter_code_takes_t_plus_one_steps():
    code, h = build_code("lbfr-quadrangle"), bounds.expansion(lbfr.place("quadrangle", 3, 3))
    times = [repair_time(code, frozenset(lost), T) for lost in combinations(range(15), 2)]
    assert set(times) == {(T, T), (T + 1, 2 * T)}
    assert 3 / h == Fraction(2, 3)
    assert bounds.least_time_with_forwarding(T, 3, h) == T


def test_without_the_lbfr_property_forwarding_may_not_help():
    code, h = build_code(f"fr:design={WINDOWS},k=3"), bounds.expansion(parse_design(WINDOWS))
    assert bounds.least_time_without_forwarding(T, 3, h) == 2 * T
    assert repair_time(code, frozenset({0, 3}), T) == (2 * T, 2 * T)


def test_a_packet_crosses_to_a_rack_once_and_near_copies_come_first():
    code = build_code("replica:copies=5")
    layout = tuple(Place(0, rack, node) for node, rack in enumerate([0, 0, 1, 2, 2]))
    assert copying(code, {0, 1}, layout).cost(layout) == (0, 1, 1, 1)
    assert copying(code, {0, 3}, layout).cost(layout) == (0, 0, 2, 2)


def test_any_code_with_copies_is_served_and_its_symbols_are_batched():
    unit = np.eye(3, dtype=np.uint8)
    generator = unit[np.ravel([[0, 1, 2, 0], [2, 0, 0, 0], [1, 1, 1, 1]])]
    code = Code("copies", generator, 4, even_groups(3, 1))
    plan = copying(code, {0})
    assert symbols_sent(plan) == {1: 2, 2: 1}
    assert len(plan.steps) == 3


def test_there_is_no_plan_unless_every_lost_symbol_has_a_usable_copy():
    grid = build_code("lbfr-grid")
    assert copying(build_code("layered-4-3-3"), {0}) is None
    assert copying(grid, {0, 1, 2}) is None
    assert plan_by_copying(grid, frozenset({0, 1}), frozenset(range(3, 9)), grid.layout) is None
    plan = plan_by_copying(grid, frozenset({0, 1}), frozenset({2, 6, 7}), grid.layout)
    assert plan.helpers == {2, 6, 7}
    with pytest.raises(Unrecoverable, match="no copy"):
        repair_time(grid, frozenset({0, 1, 2}), T)


def test_no_choice_of_helpers_is_more_even_than_share_outs():
    rng = random.Random(7)
    for each in [1, 2] * 60:
        options = [rng.sample(range(5), rng.randint(each, 3)) for _ in range(5)]
        chosen = share_out(options, [each] * len(options))
        assert all(
            len(set(c) & set(o)) == len(c) == each for c, o in zip(chosen, options, strict=True)
        )

        def loads(choice):
            return sorted(Counter(h for helpers in choice for h in helpers).values(), reverse=True)

        assert loads(chosen) == min(map(loads, product(*(combinations(o, each) for o in options))))
