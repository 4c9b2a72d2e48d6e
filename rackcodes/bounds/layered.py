"""The Layered paper's bounds and operating points, exactly. Equation numbers are its own.

Its Figs. 1 ([9,7,8]), 4 ([4,3,3] and [8,7,7]) and 7 (n = 24, several k and d) all plot β/M
against α/M, and each is three curves: `cut_set_curve`, the space-sharing line from `msr_point` to
`mbr_point`, and `layered_points`.
"""

from fractions import Fraction
from math import comb, gcd, lcm
from typing import NamedTuple

from rackcodes.bounds.cut_set import Amount, cut_value, regenerating_cut
from rackcodes.errors import require


class Point(NamedTuple):
    """What a node stores and what a helper sends, as shares of the file: α/M and β/M."""

    storage: Fraction
    bandwidth: Fraction


def cut_set_size(k: int, d: int, alpha: Amount, beta: Amount) -> Fraction:
    """(2): the largest file of any [n, k, d] regenerating code. At a `Point` on the bound, 1."""
    return cut_value(regenerating_cut(k, d), alpha, beta)


def cut_set_curve(k: int, d: int) -> list[Point]:
    """The corners of (3), from the MSR point to the MBR point. Straight lines join them."""
    _check_degrees(k, d)
    sizes = {alpha: cut_set_size(k, d, alpha, 1) for alpha in range(d - k + 1, d + 1)}
    return [Point(alpha / size, 1 / size) for alpha, size in sizes.items()]


def msr_point(k: int, d: int) -> Point:
    """(4): the least storage."""
    _check_degrees(k, d)
    return Point(Fraction(1, k), Fraction(1, k * (d - k + 1)))


def mbr_point(k: int, d: int) -> Point:
    """(5): the least repair traffic."""
    _check_degrees(k, d)
    bandwidth = Fraction(2, k * (2 * d - k + 1))
    return Point(d * bandwidth, bandwidth)


def rank_profile(n: int, r: int, m: int, t: int, nu: int = 1) -> int:
    """(21): ρ_t, the rank of any t nodes of the canonical code on ν copies of all r-subsets."""
    require(0 <= t <= n, f"t must be 0 to n = {n}, not {t}")
    return nu * sum(comb(t, p) * comb(n - t, r - p) * min(p, r - m) for p in range(r + 1))


def repetition_factor(n: int, d: int, r: int) -> int:
    """Proposition 1: a ν with which any d helpers can each send the same number of symbols."""
    check_parameters(n, d, d, r)
    m = n - d
    factors = []
    for p in range(1, m + 1):
        theta = gcd(d, r - p)
        zeta = theta // gcd(theta, r - m)  # The term s = 1 of the lcm, which the others divide.
        factors.append(zeta // gcd(zeta, comb(m - 1, p - 1)))
    return lcm(*factors)


def layered_point(n: int, k: int, d: int, r: int) -> Point:
    """(29), which is (14) for k = d. Codes on BIBDs, (12), (25) and (27), reach the same point."""
    check_parameters(n, k, d, r)
    storage = Fraction(comb(n - 1, r - 1), rank_profile(n, r, n - d, k))
    return Point(storage, storage * (r - (n - d)) / d)


def layered_points(n: int, k: int, d: int) -> dict[int, Point]:
    """The point of every block size r, from the least repair traffic to the least storage."""
    check_parameters(n, k, d, n)
    return {r: layered_point(n, k, d, r) for r in range(n - d + 1, n + 1)}


def check_parameters(n: int, k: int, d: int, r: int) -> None:
    """Refuse parameters that no layered code has."""
    require(1 <= k <= d < n, f"a layered code needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    require(n - d < r <= n, f"a layered code needs n − d < r ≤ n, so r from {n - d + 1} to {n}")


def _check_degrees(k: int, d: int) -> None:
    require(1 <= k <= d, f"a regenerating code needs 1 ≤ k ≤ d, not k={k}, d={d}")
