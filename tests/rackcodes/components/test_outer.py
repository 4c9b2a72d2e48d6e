"""Extension fields, and the outer codes over them."""

from itertools import combinations, repeat

import numpy as np
import pytest

from rackcodes.components.gabidulin import gabidulin, linearized_reed_solomon
from rackcodes.components.outer import drawn_outer
from rackcodes.errors import CodeError
from rackcodes.gf.draw import draw
from rackcodes.gf.extension import Extension, extension
from rackcodes.gf.field import MUL
from rackcodes.gf.linalg import block_diagonal, identity, matmul, rank


def element(field, label):
    return field.expand(draw(label, 1, field.degree)[None])


@pytest.mark.parametrize("degree", [1, 2, 3, 8, 12])
def test_elements_commute_invert_and_obey_fermat(degree):
    field = extension(degree)
    a, b = element(field, "a"), element(field, "b")
    assert rank(a) == degree
    assert np.array_equal(matmul(a, b), matmul(b, a))
    power = a
    for squarings in range(1, 8 * degree + 1):
        power = matmul(power, power)
        if squarings == 8:
            assert np.array_equal(power[:, 0], matmul(a.T[:1], field.frobenius())[0])
    assert np.array_equal(power, a)


def test_a_quadratic_gives_a_field_exactly_when_it_has_no_root():
    x, verdicts = np.arange(256), set()
    for constant, linear in [*draw("quadratics", 40, 2), (4, 0)]:
        rootless = bool((MUL[x, x] ^ MUL[linear, x] ^ constant).all())
        assert Extension(np.array([constant, linear], dtype=np.uint8)).is_field() == rootless
        verdicts.add(rootless)
    assert verdicts == {False, True}


def decoding_sets(outer, inner, size):
    """Checks that a set of M rows decodes exactly when it is independent in the inner code."""
    rows = outer.concatenate(inner).reshape(len(inner), outer.degree, -1)
    for chosen in map(list, combinations(range(len(inner)), size)):
        held = rank(rows[chosen].reshape(size * outer.degree, -1))
        assert held == rank(inner[chosen]) * outer.degree
        yield held == size * outer.degree


def test_gabidulin_decodes_from_any_independent_combinations():
    inner = draw("inner", 14, 6) % 3
    assert sum(decoding_sets(gabidulin(6, 4), inner, 4)) > 900


def test_the_sum_rank_code_does_so_within_groups():
    inner = block_diagonal([draw(f"group {group}", 4, 2) for group in range(4)])
    assert set(decoding_sets(linearized_reed_solomon(4, 2, 4), inner, 4)) == {False, True}


@pytest.mark.parametrize(("length", "size", "degree"), [(6, 3, 1), (14, 7, 2)])
def test_a_drawn_code_takes_the_smallest_field_that_passes(length, size, degree):
    outer = drawn_outer(identity(length), 1, size, combinations(range(length), size), "test")
    assert outer.degree == degree
    assert np.array_equal(outer.matrix[: size * degree], identity(size * degree))
    assert all(decoding_sets(outer, identity(length), size))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gabidulin(33, 4), "N ≤ 32"),
        (lambda: gabidulin(4, 5), "M must be"),
        (lambda: linearized_reed_solomon(16, 17, 2), "15 groups"),
        (lambda: drawn_outer(identity(4), 1, 3, [(0, 1)], "x"), "hold 2 independent symbols"),
        (lambda: drawn_outer(identity(4), 1, 2, repeat((0, 1)), "x"), "too many read patterns"),
    ],
)
def test_impossible_outer_codes_are_refused(call, message):
    with pytest.raises(CodeError, match=message):
        call()
