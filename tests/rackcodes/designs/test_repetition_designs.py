"""The designs under the layered and fractional repetition codes, against their definitions."""

from collections import Counter
from itertools import combinations, product
from math import inf

import pytest

from rackcodes.designs.design import Design, parse_design
from rackcodes.designs.divisible import group_divisible_design, parse_type
from rackcodes.designs.finite_field import finite_field
from rackcodes.designs.graphs import girth, lift
from rackcodes.designs.luw import luw_graph
from rackcodes.designs.quadrangles import generalized_quadrangle, grid
from rackcodes.designs.steiner import balanced_design, steiner_system
from rackcodes.errors import CodeError


def pairs_of(design):
    return Counter(pair for block in design.blocks for pair in combinations(sorted(block), 2))


def polygon(sides):
    return Design(sides, tuple((at, (at + 1) % sides) for at in range(sides)))


@pytest.mark.parametrize(
    ("size", "points"),
    [(3, n) for n in range(3, 46) if n % 6 in (1, 3)] + [(2, 6), (4, 13), (4, 16), (5, 21)],
)
def test_a_steiner_system_holds_every_pair_once(size, points):
    design = steiner_system(size, points)
    assert {len(block) for block in design.blocks} == {size}
    assert pairs_of(design) == Counter(combinations(range(points), 2))


@pytest.mark.parametrize(
    ("size", "points", "balance"), [(3, 9, 1), (5, 11, 2), (4, 9, 3), (6, 11, 3), (5, 16, 4)]
)
def test_a_bibd_holds_every_pair_equally_often(size, points, balance):
    design = balanced_design(size, points)
    assert {len(block) for block in design.blocks} == {size}
    assert pairs_of(design) == dict.fromkeys(combinations(range(points), 2), balance)


@pytest.mark.parametrize(
    ("psi", "text"),
    [
        *[(3, "1^4.3^1"), (3, "2^3.4^1"), (3, "1^6.5^1"), (4, "1^9.4^1")],  # Those HFR names.
        *[(5, "4^6"), (4, "3^4"), (3, "6^3"), (3, "3^4 7"), (4, "2^7"), (2, "1*2^2"), (3, "1^9")],
    ],
)
def test_a_gdd_holds_once_the_pairs_from_different_groups(psi, text):
    sizes = parse_type(text)
    design = group_divisible_design(psi, sizes)
    group = [index for index, size in enumerate(sizes) for _ in range(size)]
    apart = [(a, b) for a, b in combinations(range(sum(sizes)), 2) if group[a] != group[b]]
    assert pairs_of(design) == Counter(apart)
    assert {len(block) for block in design.blocks} == {psi}
    by_equation_3 = [(sum(sizes) - sizes[index]) / (psi - 1) for index in group]
    assert [len(blocks) for blocks in design.blocks_through] == by_equation_3


@pytest.mark.parametrize(("s", "t"), [(1, 1), (2, 1), (1, 3), (2, 2), (3, 3), (2, 4), (5, 3)])
def test_a_quadrangle_joins_a_point_to_each_other_line_in_one_way(s, t):
    design = generalized_quadrangle(s, t)
    assert (design.points, len(design.blocks)) == ((s + 1) * (s * t + 1), (t + 1) * (s * t + 1))
    for point, lines in enumerate(design.blocks_through):
        collinear = {other for line in lines for other in design.blocks[line]}
        assert all(len(collinear & set(line)) == 1 for line in design.blocks if point not in line)


@pytest.mark.parametrize(
    ("design", "length"),
    [
        (parse_design("0.1.2/0.1.3"), 4),
        (steiner_system(3, 7), 6),
        (grid(3), 8),
        (grid(3, 3), 8),
        (polygon(5), 10),
        (parse_design("0.1/1.2/2.3/3.4/4.5/5.3"), 6),
        (parse_design("0.1/1.2/1.3.4"), inf),
    ],
)
def test_girth(design, length):
    assert girth(design) == girth(design.dual()) == length


@pytest.mark.parametrize("fold", [1, 2, 5])
def test_a_lift_keeps_degrees_and_girth(fold):
    lifted = lift(generalized_quadrangle(2, 2), fold)
    assert (lifted.points, len(lifted.blocks)) == (15 * fold, 15 * fold)
    assert (lifted.block_size(), lifted.replication()) == (3, 3)
    assert girth(lifted) >= 8
    reached = {0}
    for _ in lifted.blocks:
        reached = {p for block in lifted.blocks if reached.intersection(block) for p in block}
    assert len(reached) == lifted.points, "a lift is not just separate copies"


NINE = finite_field(9)
BAR = [NINE.power(x, 3) for x in range(9)]
IMAGINARY_AXIS = [x for x in range(9) if BAR[x] == NINE.neg[x]]


@pytest.mark.parametrize("slopes", [[0, 1, 2], [0, 1, 3], IMAGINARY_AXIS, range(9)])
def test_an_luw_graph_has_girth_eight_for_any_slopes(slopes):
    design = luw_graph(3, 3, slopes)
    assert (len(design.blocks), design.points) == (27 * len(slopes), 81)
    assert (design.block_size(), design.replication()) == (3, len(slopes))
    assert girth(design) == 8


@pytest.mark.parametrize("slopes", [IMAGINARY_AXIS, range(9)])
def test_the_luw_rule_as_printed_leaves_six_cycles(slopes):
    add, mul = NINE.add, NINE.mul

    def point(l1, l2, l3, p1):
        p3 = add[l3][add[mul[BAR[p1]][l2]][mul[p1][BAR[l2]]]]
        return 27 * p1 + 3 * add[l2][mul[p1][l1]] + p3

    lines = product(slopes, range(9), range(3))
    printed = Design(81, tuple(tuple(point(*line, p1) for p1 in range(3)) for line in lines))
    assert girth(printed) == 6


@pytest.mark.parametrize(
    ("construct", "arguments", "cause"),
    [
        (steiner_system, (3, 8), "2 must divide 7"),
        (steiner_system, (7, 43), "not one that is built here"),
        (steiner_system, (3, 60001), "too large"),
        (balanced_design, (4, 10), "prime power"),
        (group_divisible_design, (3, [2, 2]), "at least 3 groups"),
        (group_divisible_design, (3, [1, 1, 2]), "2 must divide"),
        (group_divisible_design, (3, [4, 4, 4, 4, 8]), "3 must divide"),
        (group_divisible_design, (3, [2, 2, 2, 10]), "too few blocks"),
        (group_divisible_design, (4, [2, 2, 2, 2]), "no 4-GDD of type 2.4 was found"),
        (group_divisible_design, (3, [17, 17, 17]), "289 blocks"),
        (parse_type, ("2^x",), "size.count"),
        (parse_type, ("999^999",), "256 points"),
        (generalized_quadrangle, (6, 6), "not one that is built here"),
        (grid, (1000, 1000), "too large"),
        (luw_graph, (4, 2, [0, 1]), "odd prime power"),
        (luw_graph, (3, 4, [0, 1]), "points on a line"),
    ],
)
def test_an_impossible_design_is_refused_by_name(construct, arguments, cause):
    with pytest.raises(CodeError, match=cause):
        construct(*arguments)
