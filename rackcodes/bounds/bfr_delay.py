"""Repair delay, (39) to (42) of the BFR paper: the time that the busiest rack's uplink takes.

Delays are per data symbol. The paper's figures are redrawn from `delay_points`:

- Fig. 9a: all of `delay_points(7, 3, 3)`, a series per `code`.
- Fig. 9b: the `lower_envelope` of each series, for overheads below 13.
- Fig. 10: the BFR series of `delay_points(7, 3, 3)` and `(7, 5, 3)`, split by `case`, below 10.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import comb
from typing import NamedTuple

from rackcodes.bounds.bfr import System, mbr_point, msr_point, tradeoff
from rackcodes.bounds.cut_set import Amount, regenerating_cut
from rackcodes.errors import require


class DelayPoint(NamedTuple):
    code: str
    """BFR-MSR, BFR-MBR, MSR, MBR, MSR-SYM or MBR-SYM. SYM takes helpers evenly from the racks."""
    case: str
    """The `System.case` of a BFR code, and otherwise empty."""
    k: int
    d: int
    overhead: Fraction
    delay: Fraction


def bfr_delay(d_r: int, beta: Amount, size: Amount, bandwidths: Sequence[Amount]) -> Fraction:
    """(39), given the bandwidth of each helper rack."""
    require(bandwidths and min(bandwidths) > 0, "each helper rack needs a positive bandwidth")
    return Fraction(d_r * beta) / (size * min(bandwidths))


def regenerating_delay(
    helpers: Sequence[int], beta: Amount, size: Amount, bandwidth: Amount = 1
) -> Fraction:
    """(40) and (42), given the number of helpers in each rack."""
    return bfr_delay(max(helpers), beta, size, [bandwidth])


def mean_regenerating_delay(
    racks: int, c: int, d: int, beta: Amount, size: Amount, bandwidth: Amount = 1
) -> Fraction:
    """(41): the mean over all ways to split d helpers among `racks` racks of c nodes."""
    require(1 <= d <= racks * c, f"{racks} racks of {c} nodes cannot supply {d} helpers")
    return _mean_busiest(racks, c, d) * bfr_delay(1, beta, size, [bandwidth])


def delay_points(b: int, c: int, sigma: int) -> list[DelayPoint]:
    """Every code on b racks of c nodes that repairs from b − σ racks, at unit bandwidth."""
    require(1 <= sigma < b and c >= 1, "the racks need 1 ≤ σ < b and at least one node each")
    return [*_bfr_points(b, c, sigma), *_regenerating_points(b, c, sigma)]


def lower_envelope(points: Iterable[DelayPoint]) -> list[DelayPoint]:
    """The points on the lower convex hull, by rising overhead. Of equals, the most helpers."""

    def slope(left: DelayPoint, right: DelayPoint) -> Fraction:
        return (right.delay - left.delay) / (right.overhead - left.overhead)

    hull: list[DelayPoint] = []
    for point in sorted(points, key=lambda point: (point.overhead, point.delay, -point.d)):
        if not hull or point.overhead > hull[-1].overhead:
            while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], point):
                hull.pop()
            hull.append(point)
    return hull


def _bfr_points(b: int, c: int, sigma: int) -> Iterator[DelayPoint]:
    for rho, k_c, d_r in product(range(b), range(1, c + 1), range(1, c + 1)):
        if k_c * (b - rho) <= d_r * (b - sigma):
            system = System(b, k_c, d_r, rho, sigma)
            for code, best in ("BFR-MSR", msr_point), ("BFR-MBR", mbr_point):
                alpha, gamma = best(system)
                delay = bfr_delay(d_r, gamma / system.d, 1, [1])
                yield DelayPoint(code, system.case, system.k, system.d, b * c * alpha, delay)


def _regenerating_points(b: int, c: int, sigma: int) -> Iterator[DelayPoint]:
    racks = b - sigma
    for d in range(1, racks * c + 1):
        for k in range(1, d + 1):
            corners = tradeoff(regenerating_cut(k, d))
            for code, (alpha, gamma) in ("MSR", corners[0]), ("MBR", corners[-1]):
                mean = mean_regenerating_delay(racks, c, d, gamma / d, 1)
                yield DelayPoint(code, "", k, d, b * c * alpha, mean)
                if d % racks == 0:
                    even = regenerating_delay([d // racks] * racks, gamma / d, 1)
                    yield DelayPoint(f"{code}-SYM", "", k, d, b * c * alpha, even)


@lru_cache(maxsize=1024)
def _mean_busiest(racks: int, c: int, d: int) -> Fraction:
    splits = _splits(racks, c, d)
    return Fraction(sum(splits - _splits(racks, most, d) for most in range(c)), splits)


def _splits(racks: int, most: int, d: int) -> int:
    """The ways to write d as `racks` numbers from 0 to `most`, by inclusion and exclusion."""
    return sum(
        (-1 if over % 2 else 1)
        * comb(racks, over)
        * comb(d - over * (most + 1) + racks - 1, racks - 1)
        for over in range(d // (most + 1) + 1)
    )
