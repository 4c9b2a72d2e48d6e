"""Outer codes, which let an inner code decode from every set of slots that has enough rank.

A Gabidulin code does so by proof, in a large field. A drawn matrix does so in a far smaller one
(Layered, Proposition 6), but only with high probability, so each draw is checked.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rackcodes.code import check_size
from rackcodes.errors import CodeError, require
from rackcodes.gf.draw import draw
from rackcodes.gf.extension import extension
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, kron, matmul, rank

MAX_DRAWN_DEGREE = 4
MAX_DRAWS = 64
HOPELESS = 6
"""Failures per pass over the patterns at which a field is given up: one draw in e⁶ would pass."""
PATTERN_WORK = 150_000
"""What it costs to check one pattern however small, in field operations."""
MAX_WORK = 6_000_000_000
"""Field operations to be spent on one degree. Counted, not timed, so that all machines agree."""


@dataclass(frozen=True, eq=False)
class Outer:
    """A systematic [N, M] code over GF(256^degree). It multiplies α, β and M by its degree."""

    degree: int
    matrix: Matrix
    """N·degree × M·degree, over GF(256)."""

    def widen(self, matrix: Matrix) -> Matrix:
        """A matrix over GF(256), such as a helper's, as it acts on symbols of the extension."""
        return kron(matrix, identity(self.degree))

    def concatenate(self, inner: Matrix) -> Matrix:
        """The generator of this code followed by `inner`, which has N columns."""
        length, width = inner.shape[1], self.matrix.shape[1]
        return matmul(inner, self.matrix.reshape(length, -1)).reshape(-1, width)


def drawn_outer(
    inner: Matrix, alpha: int, data_symbols: int, patterns: Iterable[Sequence[int]], label: str
) -> Outer:
    """The first drawn code, over the smallest extension, with which all `patterns` decode.

    `inner` has `alpha` rows per slot, and each pattern is a set of slots. Too many patterns to
    check are refused before any is checked, so `patterns` may be a generator of any length.
    """
    slots, length = len(inner) // alpha, inner.shape[1]
    require(1 <= data_symbols <= length, f"M must be 1 to {length}, not {data_symbols}")
    listed, elimination = _listed(patterns, alpha, data_symbols)
    for degree in range(1, MAX_DRAWN_DEGREE + 1):
        check_size(slots, alpha * degree)
        work = len(listed) * PATTERN_WORK + elimination * degree**3
        require(work <= MAX_WORK, _TOO_MANY)
        checked = 0
        for attempt in range(MAX_DRAWS):
            outer = _draw(f"{label}/{degree}/{attempt}", length, data_symbols, degree)
            failed = _first_failure(outer.concatenate(inner), slots, listed)
            if failed is None:
                return outer
            held = rank(inner.reshape(slots, -1)[listed[failed]].reshape(-1, length))
            require(
                held >= data_symbols,
                f"slots {listed[failed]} hold {held} independent symbols, "
                f"fewer than M = {data_symbols}",
            )
            checked += failed + 1
            passes = checked / len(listed)
            hopeless = attempt >= 3 and attempt + 1 > HOPELESS * passes
            if hopeless or passes * work > MAX_WORK:
                break
    raise CodeError(f"no outer code up to GF(256^{MAX_DRAWN_DEGREE}) passed every read pattern")


_TOO_MANY = "the code has too many read patterns, or too large ones, to check its outer code"


def _listed(
    patterns: Iterable[Sequence[int]], alpha: int, data_symbols: int
) -> tuple[list[list[int]], int]:
    """The patterns, and the work of eliminating them all over GF(256)."""
    listed, work = [], 0
    for pattern in patterns:
        listed.append(list(pattern))
        work += len(pattern) * alpha * data_symbols**2
        require(len(listed) * PATTERN_WORK + work <= MAX_WORK, _TOO_MANY)
    return listed, work


def _draw(label: str, length: int, dimension: int, degree: int) -> Outer:
    coordinates = draw(label, length - dimension, dimension * degree)
    parities = extension(degree).expand(coordinates.reshape(length - dimension, dimension, degree))
    return Outer(degree, np.vstack([identity(dimension * degree), parities]))


def _first_failure(generator: Matrix, slots: int, patterns: list[list[int]]) -> int | None:
    width = generator.shape[1]
    by_slot = generator.reshape(slots, -1, width)
    for index, pattern in enumerate(patterns):
        if rank(by_slot[pattern].reshape(-1, width)) < width:
            return index
    return None
