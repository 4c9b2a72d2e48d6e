"""Small fields, planes, combination designs, resolutions, and a user's design as text."""

import random
from itertools import combinations, product

import pytest

from rackcodes.designs.combinations import combination_design, duplicated_combinations
from rackcodes.designs.design import MAX_TEXT, Design, inline_design, parse_design
from rackcodes.designs.finite_field import finite_field, is_prime_power
from rackcodes.designs.planes import affine_plane, projective_plane
from rackcodes.designs.resolution import parallel_classes, round_robin
from rackcodes.errors import CodeError

ORDERS = [2, 3, 4, 5, 7, 8, 9]
TRIANGLE = Design(3, ((0, 1), (0, 2), (1, 2)))


@pytest.mark.parametrize("order", [*ORDERS, 16, 25, 27])
def test_field_axioms(order):
    field = finite_field(order)
    add, mul = field.add, field.mul
    for a, b, c in product(range(order), repeat=3):
        assert add[add[a][b]][c] == add[a][add[c][b]]
        assert mul[mul[a][b]][c] == mul[a][mul[c][b]]
        assert mul[a][add[b][c]] == add[mul[a][b]][mul[a][c]]
    for a in range(1, order):
        assert (add[a][0], mul[a][1], field.sub(a, a), mul[a][field.inv[a]]) == (a, a, 0, 1)
        assert field.power(a, order) == a


def test_only_prime_powers_have_fields():
    assert list(filter(is_prime_power, range(20))) == [*ORDERS, 11, 13, 16, 17, 19]
    for order in 0, 1, 6, 12:
        with pytest.raises(CodeError, match="prime power"):
            finite_field(order)
    with pytest.raises(CodeError, match="too large"):
        finite_field(257)


@pytest.mark.parametrize("q", ORDERS)
def test_projective_plane(q):
    plane = projective_plane(q)
    assert plane.points == len(plane.blocks) == q * q + q + 1
    assert (plane.block_size(), plane.replication(), plane.balance()) == (q + 1, q + 1, 1)
    assert {len(set(a) & set(b)) for a, b in combinations(plane.blocks, 2)} == {1}


def assert_resolved(design):
    classes = parallel_classes(design)
    assert sorted(i for members in classes for i in members) == list(range(len(design.blocks)))
    for members in classes:
        assert sorted(p for i in members for p in design.blocks[i]) == list(range(design.points))


@pytest.mark.parametrize("q", ORDERS)
def test_affine_plane_resolves_in_any_order_of_blocks(q):
    plane = affine_plane(q)
    assert (plane.points, plane.block_size(), plane.balance()) == (q * q, q, 1)
    assert parallel_classes(plane)[1] == tuple(range(q, 2 * q))
    assert_resolved(Design(q * q, tuple(random.Random(q).sample(plane.blocks, q * q + q))))


@pytest.mark.parametrize("points", [4, 6, 10])
def test_all_pairs_resolve(points):
    assert sorted(round_robin(points).blocks) == list(combinations(range(points), 2))
    assert_resolved(round_robin(points))
    assert_resolved(combination_design(points, 2))


def test_designs_without_a_resolution_are_refused():
    for design in projective_plane(2), parse_design("0.1/0.2/1.2/3.4/3.5/4.5"):
        with pytest.raises(CodeError, match="not resolvable"):
            parallel_classes(design)


def test_dcbd_of_example_30():
    printed = """
        1 3 4 5 6 8 9 10 11 13 14 15
        1 2 4 5 6 7 9 10 11 12 14 15
        1 2 3 5 6 7 8 10 11 12 13 15
        1 2 3 4 6 7 8 9 11 12 13 14
        2 3 4 5 7 8 9 10 12 13 14 15
    """
    assert set(duplicated_combinations(5, 4, 3).blocks) == set(parse_design(printed).blocks)


def test_repeated_combinations_are_balanced():
    design = combination_design(5, 4, 3)
    assert (len(design.blocks), design.replication(), design.balance()) == (15, 12, 9)


@pytest.mark.parametrize(
    "text",
    [
        "0.1/0.2/1.2",
        "1 2\n1 3\n2 3",
        "\ufeff# The triangle, 1/3 of it a line\r\n{2, 1}\r\n\r\n{1,\t3}  # second\r\n[02, 3],\r\n",
        "A b\na C\nB c\n",
        "9;10\r9;100\r10;100",
    ],
)
def test_text_as_people_save_it(text):
    assert parse_design(text) == TRIANGLE


def test_inline_form_round_trips_and_fits_in_a_spec():
    for design in projective_plane(4), combination_design(4, 2, 2), Design(1, ((0,),)):
        inline = inline_design(design)
        assert not set(inline) & set(", =\n")
        assert parse_design(inline) == design


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "at least one block"),
        ("1 2\n3 03", "line 2 .* repeats a point"),
        ("1 2\n\n1 -3", "line 3 .* '-3' is not a point"),
        ("Fano plane\n1 2 3", "mixes numbers with names"),
        ("1" * 40, "not a point"),
        pytest.param("1 " * MAX_TEXT, "longer than", id="long"),
        pytest.param("1 2\n" * 40_000, "too large", id="large"),
    ],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(CodeError, match=message):
        parse_design(text)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Design(2, ((0, 2),)), "outside 0 to 1"),
        (lambda: Design(3, ((0, 1),)), "must be in a block"),
        (lambda: Design(1, ((0,), ())), "block 2 .* empty"),
        (lambda: parse_design("0.1/1.2").replication(), "found 1 and 2"),
        (lambda: parse_design("0.1/2.3").balance(), "found 0 and 1"),
        (lambda: combination_design(60, 30), "too large"),
        (lambda: projective_plane(64), "too large"),
    ],
)
def test_invalid_designs_are_refused(call, message):
    with pytest.raises(CodeError, match=message):
        call()
