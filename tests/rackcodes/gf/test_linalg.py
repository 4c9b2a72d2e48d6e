import numpy as np
import pytest

from rackcodes.errors import CodeError
from rackcodes.gf import linalg
from rackcodes.gf.draw import draw
from rackcodes.gf.linalg import identity, matmul, rank


@pytest.fixture(params=[(1, 1, 1), (7, 5, 3), (5, 70, 5), (130, 66, 65)], ids=str)
def known(request):
    """A matrix and its rank, which the identities in its two factors guarantee."""
    rows, columns, inner = request.param
    left = np.vstack([draw("left", rows - inner, inner), identity(inner)])
    right = np.hstack([draw("right", inner, columns - inner), identity(inner)])
    matrix = matmul(left, right)
    matrix.setflags(write=False)
    return matrix, inner


def test_rank_and_factors(known):
    matrix, expected = known
    left, right = linalg.factor(matrix)
    assert rank(matrix) == rank(matrix.T) == len(right) == expected
    assert np.array_equal(matmul(left, right), matrix)


def test_left_null_space(known):
    matrix, expected = known
    null = linalg.left_null_space(matrix)
    assert rank(null) == len(null) == len(matrix) - expected
    assert not matmul(null, matrix).any()


def test_express_uses_the_earliest_rows(known):
    matrix, _ = known
    targets = matmul(draw("mix", 3, len(matrix)), matrix)
    solution = linalg.express(targets, matrix)
    assert np.array_equal(matmul(solution, matrix), targets)
    assert set(np.flatnonzero(solution.any(axis=0))) <= set(linalg.independent_rows(matrix))


def test_what_is_outside_the_span_cannot_be_expressed():
    assert linalg.express(identity(3)[2:], identity(3)[:2]) is None
    assert linalg.express(identity(3), linalg.zeros(0, 3)) is None


def test_inverse_and_systematic_form():
    tall = draw("tall", 90, 70)
    assert np.array_equal(matmul(tall, linalg.inverse(tall[:70])), linalg.systematic(tall))
    with pytest.raises(CodeError, match="no inverse"):
        linalg.inverse(np.ones((2, 2), np.uint8))
    with pytest.raises(CodeError, match="full rank"):
        linalg.systematic(np.ones((3, 2), np.uint8))


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError):
        matmul(identity(2), identity(3))
