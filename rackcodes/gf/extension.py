"""GF(256^e) inside the one kernel: an element is the e × e matrix that multiplies by it.

An element's coordinates are its coefficients of 1, x, …, x^(e−1), and they lie in e consecutive
symbols. A code over the extension is thus a code over GF(256) with e times the symbols.
"""

from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np

from rackcodes.errors import require
from rackcodes.gf.draw import draw
from rackcodes.gf.field import MUL, Matrix
from rackcodes.gf.linalg import identity, matmul, rank

MAX_DEGREE = 32


@dataclass(frozen=True, eq=False)
class Extension:
    """Polynomials over GF(256), modulo the rule that x^e equals `remainder`."""

    remainder: Matrix

    @property
    def degree(self) -> int:
        return len(self.remainder)

    def expand(self, elements: Matrix) -> Matrix:
        """The r·e × c·e matrix that acts as these r × c × e coordinates do over the extension."""
        rows, columns, degree = elements.shape
        multiples = [elements]
        for _ in range(degree - 1):
            multiples.append(self._times_x(multiples[-1]))
        blocks = np.stack(multiples, axis=-1).transpose(0, 2, 1, 3)
        return np.ascontiguousarray(blocks.reshape(rows * degree, columns * degree))

    def frobenius(self) -> Matrix:
        """The e × e matrix that takes a row of coordinates to that of its 256th power."""
        unit = identity(self.degree)
        times_power = self._times_x(unit)
        for _ in range(8):
            times_power = matmul(times_power, times_power)
        rows = [unit[:1]]
        for _ in range(self.degree - 1):
            rows.append(matmul(rows[-1], times_power))
        return np.vstack(rows)

    def is_field(self) -> bool:
        """Berlekamp's test: only GF(256) is fixed by the Frobenius map, whose order divides e."""
        unit, frobenius = identity(self.degree), self.frobenius()
        if rank(frobenius ^ unit) != self.degree - 1:
            return False
        power = unit
        for _ in range(self.degree):
            power = matmul(power, frobenius)
        return np.array_equal(power, unit)

    def _times_x(self, elements: Matrix) -> Matrix:
        product: Matrix = MUL[elements[..., -1:], self.remainder]
        product[..., 1:] ^= elements[..., :-1]
        return product


@cache
def extension(degree: int) -> Extension:
    """GF(256^degree), by the first drawn polynomial that is irreducible."""
    require(1 <= degree <= MAX_DEGREE, f"an extension's degree is 1 to {MAX_DEGREE}, not {degree}")
    rings = (Extension(draw(f"extension/{degree}/{attempt}", 1, degree)[0]) for attempt in count())
    return next(ring for ring in rings if ring.is_field())
