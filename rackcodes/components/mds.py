"""Cauchy and Vandermonde matrices, and the MDS codes made of them."""

from collections.abc import Sequence

import numpy as np

from rackcodes.errors import require
from rackcodes.gf.draw import draw
from rackcodes.gf.field import INV, MUL, Matrix, power
from rackcodes.gf.linalg import identity


def cauchy(rows: int, columns: int) -> Matrix:
    """The matrix 1/(x + y) for y below `columns` and the next `rows` x. No minor of it is zero."""
    require(
        rows >= 0 and columns >= 0 and rows + columns <= 256,
        f"GF(256) has no {rows}×{columns} Cauchy matrix: rows + columns must be at most 256",
    )
    matrix: Matrix = INV[np.arange(columns, columns + rows)[:, None] ^ np.arange(columns)]
    return matrix


def vandermonde(points: Sequence[int], width: int) -> Matrix:
    """A row 1, x, x², … per point. For distinct points, any `width` rows are independent."""
    return np.array([[power(x, e) for e in range(width)] for x in points], dtype=np.uint8)


def mds(n: int, k: int) -> Matrix:
    """The n×k generator of a systematic code in which any k rows are independent."""
    require(1 <= k <= n, f"an MDS code needs 1 ≤ k ≤ n, not n={n}, k={k}")
    return np.vstack([identity(k), cauchy(n - k, k)])


def scaled_mds(n: int, k: int, label: str) -> Matrix:
    """`mds(n, k)` with the rows and columns of its Cauchy part scaled by drawn factors."""
    generator = mds(n, k)
    factors = MUL[draw(f"{label}/rows", n - k, 1), draw(f"{label}/columns", 1, k)]
    generator[k:] = MUL[factors, generator[k:]]
    return generator
