import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from rackcodes.analysis.survival import (
    clusters_survived,
    decodes,
    losses_survived,
    nodes_survived,
    racks_survived,
)
from rackcodes.code import Code, even_groups
from rackcodes.components.mds import cauchy
from rackcodes.errors import CodeError
from rackcodes.gf.draw import draw
from rackcodes.gf.field import MUL
from rackcodes.gf.linalg import express, identity
from rackcodes.registry import build_code


def solvable(code, slots):
    data = identity(code.generator.shape[1])[: code.data_symbols]
    return express(data, code.rows(slots)) is not None


def by_brute_force(code, groups):
    for count in range(len(groups) + 1):
        for kept in combinations(groups, len(groups) - count):
            slots = frozenset().union(*kept)
            assert decodes(code, slots) == solvable(code, slots)
            if not solvable(code, slots):
                return count - 1
    raise AssertionError("no slots at all cannot decode")


@pytest.mark.parametrize("seed", range(60))
def test_random_sparse_codes_against_brute_force(seed):
    random = np.random.default_rng(seed)
    alpha, keys = int(random.integers(1, 3)), seed % 3
    shape = (10 * alpha, int(random.integers(1, 4)) * alpha + keys)
    generator = random.integers(1, 4, shape, np.uint8) * (random.random(shape) < 0.55)
    code = Code("random", generator, alpha, even_groups(10, 1), key_symbols=keys)
    homes = random.integers(0, 12, 10)
    groups = [frozenset(np.flatnonzero(homes == home).tolist()) for home in sorted(set(homes))[1:]]
    expected = by_brute_force(code, groups)
    assert losses_survived(code, groups) == (expected, True)
    bounded = losses_survived(code, groups, budget=30)
    assert bounded.count == expected if bounded.exact else bounded.count <= expected


def test_losing_only_a_key_loses_no_data():
    generator = np.array([[0, 1], [1, 0], [1, 0], [1, 0]], np.uint8)
    code = Code("spare key", generator, 1, even_groups(4, 1), key_symbols=1)
    assert nodes_survived(code) == (2, True)


def test_a_code_in_its_own_shape():
    code = build_code("rs")
    assert nodes_survived(code) == (4, True)
    assert racks_survived(code) == (1, True)
    assert clusters_survived(code) == (0, True)


def test_absent_slots_count_against_it():
    code, singles = build_code("rs"), [frozenset([slot]) for slot in range(16)]
    assert losses_survived(code, singles[3:]) == (1, True)
    assert losses_survived(code, singles[5:]) == (-1, True)


def test_past_the_budget_the_answer_is_a_lower_bound():
    singles = [frozenset([slot]) for slot in range(60)]
    code = Code("drawn", draw("wide", 60, 30), 1, even_groups(60, 1))
    assert losses_survived(code, singles, budget=2000) == (2, False)


def test_reed_solomon_is_exact_at_any_width():
    code = build_code("rs:n=200,k=150,racks=20")
    assert nodes_survived(code) == (50, True)
    assert racks_survived(code) == (5, True)


@pytest.mark.parametrize("flaw", ["twin rows", "twin columns", "one minor"])
def test_a_nearly_cauchy_code_is_not_taken_for_one(flaw):
    parities = cauchy(3, 5)
    if flaw == "twin rows":
        parities[2] = MUL[7][parities[1]]
    elif flaw == "twin columns":
        parities[:, 4] = MUL[7][parities[:, 3]]
    else:
        parities[2, 3:] = parities[1, 3:]
    code = Code(flaw, np.vstack([identity(5), parities]), 1, even_groups(8, 1))
    assert by_brute_force(code, [frozenset([slot]) for slot in range(8)]) < 3
    assert nodes_survived(code).count < 3


def test_overlapping_groups_are_refused():
    with pytest.raises(CodeError, match="two groups"):
        losses_survived(build_code("replica"), [frozenset([0, 1]), frozenset([1, 2])])


@pytest.mark.parametrize("unknown", [{}, {"collector": None}], ids=["version 2", "version 1"])
def test_a_code_too_large_to_search_survives_as_many_nodes_as_racks(unknown):
    code = replace(build_code("clustered:n=12,k=8,d=11,m=4,l=3"), **unknown)
    racks, nodes = list(map(frozenset, code.racks)), [frozenset([s]) for s in range(code.slots)]
    assert losses_survived(code, racks, 40_000) == (4, True)
    assert losses_survived(code, nodes, 40_000) == (4, False)


@pytest.mark.parametrize(
    "spec", ["clustered-msr", "bfr-gabidulin", "bfr-resolvable-msr", "product", "hfr-12", "msr"]
)
def test_what_the_collector_proves_is_true_for_any_grouping(spec):
    code, chance = build_code(spec), random.Random(spec)
    for _ in range(30):
        present = chance.sample(range(code.slots), code.slots - chance.randrange(3))
        count = chance.randint(2, len(present))
        groups = [frozenset(present[at::count]) for at in range(count)]
        assert code.collector.outlasts(groups) <= losses_survived(code, groups).count


def test_with_no_budget_the_collector_alone_gives_the_bound():
    code = build_code("bfr-gabidulin")  # Two racks must each lose two of their three nodes.
    assert losses_survived(code, [frozenset([slot]) for slot in range(12)], 0) == (3, False)
    assert losses_survived(code, list(map(frozenset, code.racks)), 0) == (1, True)


def test_clusters_survived_follow_the_layout():
    code = build_code("rs:n=9,k=6")
    three = tuple(place._replace(cluster=place.rack % 3) for place in code.layout)
    two = tuple(place._replace(cluster=place.rack % 2) for place in code.layout)
    assert [clusters_survived(code, at).count for at in (None, two, three)] == [0, 0, 1]
