"""The arithmetic that must be fast: compiled where there was a compiler, else in numpy.

The fastest path that the processor runs is used, unless RACKSTORE_KERNEL names another:
gfni-avx512, gfni-avx2, avx512, avx2, neon, portable or numpy. All give the same bytes.
"""

import os
from collections.abc import Sequence
from functools import cache

import numpy as np

from rackcodes.errors import require
from rackcodes.gf.field import INV, MUL, Matrix

try:
    from rackcodes._native import matmul, paths, row_reduce
    from rackcodes._native import multiply as compiled_multiply
except ImportError:
    _COMPILED: tuple[str, ...] = ()
else:
    _COMPILED = paths()

Buffer = bytes | bytearray | memoryview | Matrix
_NUMPY_WINDOW_BYTES = 64 * 1024


def kernel_names() -> tuple[str, ...]:
    """The paths that this machine can run, fastest first."""
    return (*_COMPILED, "numpy")


@cache
def kernel_name() -> str:
    """The path in use."""
    forced = os.environ.get("RACKSTORE_KERNEL", "").strip().lower()
    return _checked(forced, "RACKSTORE_KERNEL") if forced else kernel_names()[0]


def multiply(
    matrix: Matrix, sources: Sequence[Buffer], outputs: Sequence[Buffer], path: str | None = None
) -> None:
    """Set `outputs[i]` to the sum of `matrix[i, j] * sources[j]`.

    All buffers are contiguous and of one length. Outputs are writable and overlap nothing.
    Other threads run meanwhile, unless the work is tiny.
    """
    path = _checked(path) if path else kernel_name()
    if path == "numpy":
        _multiply_in_numpy(matrix, sources, outputs)
    else:
        compiled_multiply(path, np.ascontiguousarray(matrix), sources, outputs)


def matrix_product(left: Matrix, right: Matrix, path: str | None = None) -> Matrix:
    path = _checked(path) if path else kernel_name()
    product = np.zeros((left.shape[0], right.shape[1]), dtype=np.uint8)
    left, right = np.ascontiguousarray(left, np.uint8), np.ascontiguousarray(right, np.uint8)
    if path == "numpy":
        for column, row in zip(left.T, right, strict=True):
            product ^= MUL[column][:, row]
    else:
        matmul(path, left, right, product)
    return product


def reduce_in_place(matrix: Matrix, columns: int, path: str | None = None) -> list[int]:
    """Row-reduce a contiguous matrix. Returns its pivots, sought among the first `columns`."""
    path = _checked(path) if path else kernel_name()
    if path == "numpy":
        return _reduce_in_numpy(matrix, columns)
    return row_reduce(path, matrix, columns)


@cache
def _checked(path: str, what: str = "the kernel") -> str:
    names = kernel_names()
    require(path in names, f"{what} is {path!r}, but this machine runs only {', '.join(names)}")
    return path


def _multiply_in_numpy(
    matrix: Matrix, sources: Sequence[Buffer], outputs: Sequence[Buffer]
) -> None:
    if matrix.dtype != np.uint8:
        raise ValueError("a matrix has two dimensions and holds bytes")
    if matrix.shape != (len(outputs), len(sources)):
        raise ValueError("a matrix needs a source per column and an output per row")
    columns = [np.frombuffer(source, dtype=np.uint8) for source in sources]
    totals = [np.frombuffer(output, dtype=np.uint8) for output in outputs]
    if len({len(buffer) for buffer in columns + totals}) > 1:
        raise ValueError("the buffers differ in length")
    for row, total in zip(matrix, totals, strict=True):
        terms = [(row[at], columns[at]) for at in np.flatnonzero(row)]
        total[:] = 0
        for start in range(0, len(total), _NUMPY_WINDOW_BYTES):
            window = slice(start, start + _NUMPY_WINDOW_BYTES)
            for coefficient, column in terms:
                part = column[window]
                total[window] ^= part if coefficient == 1 else MUL[coefficient].take(part)


def _reduce_in_numpy(work: Matrix, columns: int) -> list[int]:
    pivots: list[int] = []
    for column in range(columns):
        top = len(pivots)
        candidates = np.flatnonzero(work[top:, column])
        if not candidates.size:
            continue
        work[[top, top + candidates[0]]] = work[[top + candidates[0], top]]
        pivot = MUL[INV[work[top, column]]][work[top, column:]]
        rows = np.flatnonzero(work[:, column])
        work[rows, column:] ^= MUL[work[rows, column]][:, pivot]
        work[top, column:] = pivot
        pivots.append(column)
    return pivots
