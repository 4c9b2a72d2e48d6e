"""Gabidulin codes (BFR, Section II-D), and their generalisation to the sum-rank metric.

Both evaluate a polynomial that is linear over GF(256). So whatever an inner code over GF(256)
stores is again an evaluation, and any M stored symbols that are independent in it decode.
"""

from math import gcd

import numpy as np

from rackcodes.components.outer import Outer
from rackcodes.errors import require
from rackcodes.gf.extension import MAX_DEGREE, extension
from rackcodes.gf.field import EXP, MUL
from rackcodes.gf.linalg import identity, matmul, systematic

MAX_WORK = 8_000_000_000
"""Field operations to be spent on making a code systematic."""


def gabidulin(length: int, dimension: int) -> Outer:
    """The [N, M] code over GF(256^N), evaluated at 1, x, …, x^(N−1) and made systematic."""
    require(length <= MAX_DEGREE, f"a Gabidulin code needs N ≤ {MAX_DEGREE}, and N is {length}")
    return linearized_reed_solomon(1, length, dimension)


def linearized_reed_solomon(groups: int, degree: int, dimension: int) -> Outer:
    """Martínez-Peñas's [groups·degree, M] code over GF(256^degree).

    It serves as a Gabidulin code does, in a smaller field, if no stored symbol mixes two groups.
    Group g evaluates with 2^(g·t)·y^(256^t) in place of y^(256^t); the 2^g differ in norm.
    """
    length, norms = groups * degree, 255 // gcd(degree, 255)
    require(1 <= dimension <= length, f"M must be 1 to N = {length}, not {dimension}")
    require(groups <= norms, f"a code over GF(256^{degree}) has room for {norms} groups at most")
    require(
        length * dimension**2 * degree**3 <= MAX_WORK,
        f"a [{length}, {dimension}] code over GF(256^{degree}) is too large to build in seconds",
    )
    field = extension(degree)
    frobenius = field.frobenius()
    powers = [identity(degree)]
    for _ in range(dimension - 1):
        powers.append(matmul(powers[-1], frobenius))
    scales = EXP[np.outer(np.arange(groups), np.arange(dimension)) % 255]
    elements = MUL[scales[:, None, :, None], np.stack(powers, axis=1)]
    return Outer(degree, systematic(field.expand(elements.reshape(length, dimension, degree))))
