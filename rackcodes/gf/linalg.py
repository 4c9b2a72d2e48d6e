"""Linear algebra over GF(256). Vectors are rows, and no function changes its arguments."""

from collections.abc import Sequence

import numpy as np

from rackcodes.errors import CodeError
from rackcodes.gf.field import MUL, Matrix
from rackcodes.gf.kernel import matrix_product, reduce_in_place


def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns), dtype=np.uint8)


def identity(size: int) -> Matrix:
    return np.eye(size, dtype=np.uint8)


def matmul(left: Matrix, right: Matrix) -> Matrix:
    return matrix_product(left, right)


def kron(left: Matrix, right: Matrix) -> Matrix:
    """The Kronecker product."""
    product: Matrix = MUL[left[:, None, :, None], right[None, :, None, :]]
    return product.reshape(left.shape[0] * right.shape[0], left.shape[1] * right.shape[1])


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    result = zeros(sum(b.shape[0] for b in blocks), sum(b.shape[1] for b in blocks))
    top = left = 0
    for block in blocks:
        result[top : top + block.shape[0], left : left + block.shape[1]] = block
        top, left = top + block.shape[0], left + block.shape[1]
    return result


def row_reduce(matrix: Matrix, columns: int | None = None) -> tuple[Matrix, list[int]]:
    """The reduced row echelon form and its pivot columns, sought among the first `columns`."""
    work = np.array(matrix, dtype=np.uint8, order="C")
    return work, reduce_in_place(work, work.shape[1] if columns is None else columns)


def rank(matrix: Matrix) -> int:
    return len(row_reduce(matrix)[1])


def independent_rows(matrix: Matrix) -> list[int]:
    """The indexes of the earliest rows that span all rows."""
    return row_reduce(matrix.T)[1]


def express(targets: Matrix, rows: Matrix) -> Matrix | None:
    """X with X · rows = targets, or None if there is none. It uses the earliest rows it can."""
    count = rows.shape[0]
    reduced, pivots = row_reduce(np.hstack([rows.T, targets.T]), count)
    if reduced[len(pivots) :, count:].any():
        return None
    solution = zeros(targets.shape[0], count)
    solution[:, pivots] = reduced[: len(pivots), count:].T
    return solution


def inverse(matrix: Matrix) -> Matrix:
    square = matrix.shape[0] == matrix.shape[1]
    result = express(identity(matrix.shape[0]), matrix) if square else None
    if result is None:
        raise CodeError("the matrix has no inverse")
    return result


def factor(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """(L, R) with L · R = matrix, where R has as few rows as can be."""
    reduced, pivots = row_reduce(matrix)
    return matrix[:, pivots], reduced[: len(pivots)]


def left_null_space(matrix: Matrix) -> Matrix:
    """A basis of the rows x with x · matrix = 0."""
    width = matrix.shape[1]
    reduced, pivots = row_reduce(np.hstack([matrix, identity(matrix.shape[0])]), width)
    return reduced[len(pivots) :, width:]


def systematic(generator: Matrix) -> Matrix:
    """A generator of the same code whose earliest independent rows are the identity."""
    reduced, pivots = row_reduce(generator.T)
    if len(pivots) < generator.shape[1]:
        raise CodeError("the generator does not have full rank")
    return np.ascontiguousarray(reduced.T)
