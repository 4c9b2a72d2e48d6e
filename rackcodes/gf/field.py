"""GF(256) with the polynomial 0x11d: tables and scalar arithmetic. Addition is XOR."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.uint8]
POLYNOMIAL = 0x11D


def _powers_of_two() -> Matrix:
    powers = [1]
    for _ in range(254):
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIAL if doubled > 0xFF else doubled)
    return np.array(powers, dtype=np.uint8)


EXP = _powers_of_two()
LOG = np.zeros(256, dtype=np.intp)
LOG[EXP] = np.arange(255)

MUL: Matrix = EXP[(LOG[:, None] + LOG[None, :]) % 255]
"""`MUL[a, b]` is a·b. `MUL[a][vector]` scales a vector."""
MUL[0, :] = MUL[:, 0] = 0

INV: Matrix = EXP[-LOG % 255]
"""`INV[a]` is 1/a, and 0 for 0."""
INV[0] = 0


def power(base: int, exponent: int) -> int:
    """`base` to the power `exponent`, with 0⁰ = 1."""
    if base == 0:
        return int(exponent == 0)
    return int(EXP[int(LOG[base]) * exponent % 255])
