"""Functional repair: the generator changes, and the data stays whole."""

import random
from dataclasses import replace
from itertools import combinations
from statistics import mean

import numpy as np
import pytest

from rackcodes.analysis.survival import nodes_survived
from rackcodes.codec.coding import decode, encode, run_plan
from rackcodes.errors import CodeError
from rackcodes.registry import build_code
from rackcodes.repair.functional import decay, plan_functional
from rackcodes.repair.planner import plan_repair
from rackcodes.serial import dump_code, load_code

DATA = random.Random(2).randbytes(1500)
PRESETS = ["clustered-functional", "clustered-rlnc"]


def repair(code, *lost, planner=plan_repair):
    return planner(code, frozenset(lost), frozenset(range(code.slots)) - set(lost))


def after_repairs(code, count):
    """The code and chunks after `count` repairs, and how many of those were functional."""
    chunks = dict(enumerate(encode(code, DATA)))
    chance = random.Random(3)
    functional = 0
    for _ in range(count):
        lost = chance.randrange(code.slots)
        del chunks[lost]
        plan = repair(code, lost)
        chunks |= run_plan(code, plan, chunks)
        functional += plan.code_after is not None
        code = plan.code_after or code
    return code, chunks, functional


def any_k_racks_decode(code, chunks, k):
    return all(
        decode(code, {slot: chunks[slot] for rack in racks for slot in rack}, len(DATA)) == DATA
        for racks in combinations(code.racks, k)
    )


@pytest.mark.parametrize("count", [30, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize(("name", "k", "nodes"), [(PRESETS[0], 3, 4), (PRESETS[1], 2, 3)])
def test_the_data_is_whole_after_many_repairs(name, k, nodes, count):
    code, chunks, functional = after_repairs(build_code(name), count)
    assert functional >= 0.99 * count
    assert any_k_racks_decode(code, chunks, k)
    assert nodes_survived(code).count >= nodes


@pytest.mark.parametrize(
    ("spec", "k", "size"),
    [
        ("clustered-functional:n=4,k=3,d=3,m=2,alpha=2", 3, 11),
        ("clustered-functional:n=6,k=4,d=5,m=2,point=msr", 4, 16),
        ("clustered-functional:n=4,k=3,d=2,m=2", 3, 9),
        ("clustered-rlnc:n=4,k=2,d=3,m=2,l=1,point=msr", 2, 8),
        ("clustered-rlnc:n=4,k=3,d=3,m=3,l=1,beta=2", 3, 42),
        ("clustered-rlnc:n=4,k=3,d=2,m=2,l=0", 3, 6),
    ],
)
@pytest.mark.long
def test_other_parameters_stay_whole(spec, k, size):
    code, chunks, functional = after_repairs(build_code(spec), 30)
    assert code.data_symbols == size
    assert functional >= 28
    assert any_k_racks_decode(code, chunks, k)


@pytest.mark.parametrize("name", PRESETS)
def test_a_stored_code_plans_the_same_repair_and_changes_only_the_lost_rows(name):
    code = build_code(name)
    after = repair(code, 4).code_after
    assert dump_code(repair(load_code(dump_code(code)), 4).code_after) == dump_code(after)
    assert (after.name, after.racks, after.functional) == (name, code.racks, code.functional)
    changed = [s for s in range(code.slots) if not np.array_equal(code.rows([s]), after.rows([s]))]
    assert changed == [4]
    assert not after.plans


@pytest.mark.parametrize("name", PRESETS)
def test_exact_repair_takes_over_when_helpers_are_missing(name):
    code, chunks, _ = after_repairs(build_code(name), 10)
    lost = code.racks[1][:2]
    plan = repair(code, *lost)
    assert plan.code_after is None
    rebuilt = run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
    assert rebuilt == {slot: chunks[slot] for slot in lost}


@pytest.mark.parametrize(
    ("spec", "k", "nodes"),
    [(PRESETS[0], 3, 4), (PRESETS[1], 2, 3), ("clustered-functional:n=5,k=2,d=3,m=2", 2, 3)],
)
@pytest.mark.parametrize("rounds", [1, pytest.param(15, marks=pytest.mark.long)])
def test_a_rack_repair_keeps_its_first_cost_after_many_repairs(spec, k, nodes, rounds):
    code = build_code(spec)
    stated = repair(code, *code.racks[0]).cost(code.layout).cross_rack
    code, chunks, _ = after_repairs(code, 30)
    for rack in code.racks * rounds:
        for lost in rack, rack[-1:]:
            plan = repair(code, *lost)
            assert plan.cost(code.layout).cross_rack <= stated
            chunks |= run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
            code = plan.code_after or code
    assert any_k_racks_decode(code, chunks, k)
    assert nodes_survived(code).count >= nodes


def test_several_slots_are_repaired_at_once_when_each_has_its_helpers():
    code = build_code("clustered-functional:n=5,k=2,d=3,m=2")
    chunks = dict(enumerate(encode(code, DATA)))
    plan = repair(code, 0, 3)
    chunks |= run_plan(code, plan, {slot: chunks[slot] for slot in plan.helpers})
    assert any_k_racks_decode(plan.code_after, chunks, 2)


def test_repair_over_clusters_saves_traffic_between_clusters():
    code = build_code("clustered-rlnc:over=clusters")
    assert repair(code, 0, planner=plan_functional).cost(code.layout).cross_cluster == 8


def test_a_network_code_honours_its_limits_inside_racks():
    code = build_code("clustered-rlnc:n=3,k=2,d=2,m=4,l=2,beta=4,gamma=5,helper_gamma=2")
    [root] = repair(code, 0, planner=plan_functional).roots
    assert [step.width for step in root.inputs if step.slot < 4] == [5, 5]
    remote = [step for step in root.inputs if step.slot >= 4]
    assert [step.width for step in remote] == [4, 4]
    assert [[node.width for node in step.inputs] for step in remote] == [[2, 2, 2]] * 2
    few = build_code("clustered-rlnc:point=msr,helper_nodes=2")
    helpers = repair(few, 0, planner=plan_functional).helpers
    assert [len(helpers & set(rack)) for rack in few.racks] == [0, 2, 2]


@pytest.mark.parametrize("below", ["gamma=3", "gamma=8,helper_nodes=2", "gamma=8,helper_gamma=3"])
@pytest.mark.long
def test_below_its_bounds_a_network_code_decays_unless_it_is_checked(below):
    code = build_code(f"clustered-rlnc:{below}")
    chances = decay(code, 40, trials=5)
    assert chances[0] == 1
    assert mean(chances[20:]) < 0.85
    code, chunks, functional = after_repairs(code, 40)
    assert functional < 40
    assert any_k_racks_decode(code, chunks, 2)


@pytest.mark.parametrize("on", ["gamma=4", "gamma=8"])
@pytest.mark.long
def test_on_its_bounds_a_network_code_does_not_decay(on):
    assert mean(decay(build_code(f"clustered-rlnc:{on}"), 40, trials=5)[20:]) > 0.95


def test_a_rule_that_does_not_fit_its_code_is_refused():
    with pytest.raises(CodeError, match="does not fit"):
        replace(build_code("product"), functional=build_code("clustered-rlnc").functional)
    with pytest.raises(CodeError, match="no functional repair"):
        decay(build_code("product"), 1)
