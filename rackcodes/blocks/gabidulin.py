"""Gabidulin codes (BFR, Section II-D): evaluations of a linearized polynomial.

The polynomial is linear over GF(256), so whatever an inner code over GF(256) stores is again an
evaluation, and any M stored symbols that are independent in the inner code decode.
"""

import numpy as np

from rackcodes.blocks.extension import MAX_DEGREE, extension
from rackcodes.blocks.outer import Outer
from rackcodes.errors import require
from rackcodes.linalg import identity, matmul, systematic


def gabidulin(length: int, dimension: int) -> Outer:
    """The [N, M] code over GF(256^N), evaluated at 1, x, …, x^(N−1) and made systematic."""
    require(1 <= dimension <= length, f"M must be 1 to N = {length}, not {dimension}")
    require(length <= MAX_DEGREE, f"a Gabidulin code needs N ≤ {MAX_DEGREE}, and N is {length}")
    field = extension(length)
    frobenius = field.frobenius()
    powers = [identity(length)]
    for _ in range(dimension - 1):
        powers.append(matmul(powers[-1], frobenius))
    return Outer(length, systematic(field.expand(np.stack(powers, axis=1))))
