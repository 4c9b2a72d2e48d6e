import random

import numpy as np
import pytest

from rackcodes.codec.collection import collect_from, stay_near
from rackcodes.codec.reading import read_plan, slots_by_nearness
from rackcodes.errors import CodeError, Unrecoverable
from rackcodes.gf.linalg import express, identity, matmul
from rackcodes.registry import build_code


@pytest.mark.parametrize("spec", ["rs", "clustered", "clustered-secure", "product", "hfr-6", "mbr"])
def test_plans_are_right_and_read_nothing_needless(spec):
    code, chance = build_code(spec), random.Random(spec)
    for _ in range(25):
        slots = tuple(chance.sample(range(code.slots), code.slots - chance.randrange(7)))
        wanted = range(*sorted(chance.sample(range(code.data_symbols + 1), 2)))
        targets = identity(code.generator.shape[1])[wanted]
        if express(targets, code.rows(slots)) is None:
            with pytest.raises(Unrecoverable):
                read_plan(code, wanted, slots)
            continue
        plan = read_plan(code, wanted, slots)
        assert {slot for slot, _ in plan.reads} <= set(slots)
        read = code.generator[[slot * code.alpha + symbol for slot, symbol in plan.reads]]
        computed = iter(matmul(plan.matrix, read))
        result = [next(computed) if at is None else read[at] for at in plan.direct]
        assert np.array_equal(result, targets)
        for target, at in zip(targets, plan.direct, strict=True):
            assert (at is not None) == (code.rows(slots) == target).all(axis=1).any()
        for at in set(range(len(read))) - set(plan.direct):
            assert express(targets, np.delete(read, at, axis=0)) is None


def test_a_copy_beats_arithmetic_however_far_it_is():
    plan = read_plan(build_code("rs"), range(2), tuple(reversed(range(16))))
    assert (plan.reads, plan.direct, plan.matrix.shape) == (((0, 0), (1, 0)), (0, 1), (0, 2))


def test_preferred_slots_are_used():
    assert read_plan(build_code("replica"), range(1), (2, 0, 1)).reads == ((2, 0),)
    plan = read_plan(build_code("rs"), range(12), (15, 12, 13, *range(1, 12)))
    assert [slot for slot, _ in plan.reads] == [*range(1, 12), 15]


def test_symbols_and_slots_outside_the_code_are_refused():
    with pytest.raises(CodeError, match="12 data symbols"):
        read_plan(build_code("rs"), range(13), tuple(range(16)))
    with pytest.raises(CodeError, match="16 slots"):
        read_plan(build_code("rs"), range(1), (16,))


def test_the_nearest_whole_read_group_comes_first():
    code = build_code("hfr-12")
    broken, near = code.read_groups[:2]
    distance = [0 if slot in broken else 1 if slot in near else 2 for slot in range(code.slots)]
    order = slots_by_nearness(code, distance, set(range(code.slots)) - {broken[0]})
    assert order[: len(near) + len(broken) - 1] == (*sorted(near), *sorted(broken[1:]))
    assert slots_by_nearness(build_code("replica"), [2, 0, 1], [0, 2]) == (2, 0)


def test_a_collection_takes_a_read_group_then_a_collector_then_whatever_is_given():
    code = build_code("hfr-12")
    assert collect_from(code, [11, 0, 5, 4, 3]) == (5, 4, 3)
    assert collect_from(code, [11, 0, 5, 4, 4]) == (11, 0, 5)
    assert collect_from(code, [11, 0]) == (11, 0)
    with pytest.raises(CodeError, match="12 slots"):
        collect_from(code, [12])


def test_a_near_read_decodes_rather_than_fetch_copies_from_afar():
    code, wanted, everyone = build_code("rs:n=8,k=3"), range(3), (4, 5, 6, 7, 0, 1, 2, 3)
    assert {slot for slot, _ in read_plan(code, wanted, everyone).reads} == {0, 1, 2}
    inside = stay_near(code, wanted, everyone, {4, 5, 6, 7})
    assert {slot for slot, _ in read_plan(code, wanted, inside).reads} == {4, 5, 6}
    assert stay_near(code, wanted, everyone, {4, 5}) == everyone
    assert stay_near(code, wanted, everyone, set()) == everyone
    assert stay_near(code, range(1, 2), everyone, {1}) == (1,)
