"""The bounds and operating points of Calis and Koyluoglu's BFR paper, as exact fractions.

Equation numbers are the paper's. Its figures are redrawn from:

- Fig. 2c: `tradeoff` of `two_rack_cut(4, 4)` and of `regenerating_cut(4, 4)`.
- Fig. 4: `two_rack_ratio(k, d)`, for a fixed k and each even d from k to 2k.
- Figs. 9 and 10: `rackcodes.bounds.bfr_delay`.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from rackcodes.bounds.cut_set import Amount, Cut, cut_value, regenerating_cut
from rackcodes.errors import require


class OperatingPoint(NamedTuple):
    alpha: Fraction
    """Symbols per node."""
    gamma: Fraction
    """Symbols per repair, d·β."""


@dataclass(frozen=True)
class System:
    """Of b racks, any k_c nodes of any b − ρ decode, and any d_r nodes of any b − σ repair."""

    b: int
    k_c: int
    d_r: int
    rho: int = 0
    sigma: int = 1

    def __post_init__(self) -> None:
        require(0 <= self.rho < self.b, f"ρ must be 0 to b − 1, not {self.rho}")
        require(1 <= self.sigma < self.b, f"σ must be 1 to b − 1, not {self.sigma}")
        require(self.k_c >= 1 and self.d_r >= 1, "k_c and d_r must be at least 1")
        require(self.d_r >= self.k_c or self.rho > self.sigma, "d_r < k_c needs ρ > σ")

    @property
    def k(self) -> int:
        return self.k_c * (self.b - self.rho)

    @property
    def d(self) -> int:
        return self.d_r * (self.b - self.sigma)

    @property
    def case(self) -> Literal["I.A", "I.B", "II"]:
        """The case of Section III. Fig. 10 calls them BFR1, BFR2 and BFR3."""
        if self.d_r < self.k_c:
            return "II"
        return "I.A" if self.sigma <= self.rho else "I.B"

    def cut(self) -> Cut:
        """The terms of (1), (5) or (8), as the case may be."""
        read, repair = self.b - self.rho, self.b - self.sigma
        shared = min(self.k_c, self.d_r)
        early = [self.d - min(rack, repair) * shared for rack in range(read)]
        return (*early * shared, *[early[-1]] * (read * (self.k_c - shared)))


def file_size(system: System, alpha: Amount, beta: Amount) -> Fraction:
    """The most data symbols: (1) in case I.A, (5) in case I.B, and (8) in case II."""
    return cut_value(system.cut(), alpha, beta)


def msr_point(system: System, size: Amount = 1) -> OperatingPoint:
    """Least storage: (3), (6) or (9); and (17) for ρ = 0, σ = 1. (6) is a conjecture."""
    require(min(system.cut()) > 0, "with σ > ρ and d_r = k_c no repair allows α = M/k")
    return tradeoff(system.cut(), size)[0]


def mbr_point(system: System, size: Amount = 1) -> OperatingPoint:
    """Least traffic: (4), (7) or (10); and (18) for ρ = 0, σ = 1. (7) is a conjecture."""
    return tradeoff(system.cut(), size)[-1]


def tradeoff(cut: Cut, size: Amount = 1) -> list[OperatingPoint]:
    """The corners of a cut's curve, from MSR to MBR. Straight lines join them (Fig. 2c)."""
    betas = {links: size / cut_value(cut, links, 1) for links in sorted(set(cut) - {0})}
    return [OperatingPoint(links * beta, max(cut) * beta) for links, beta in betas.items()]


def two_rack_cut(k: int, d: int) -> Cut:
    """(11) for even k, which holds along the whole curve, and (14) for odd k.

    The ends of its `tradeoff` are (15) and (16).
    """
    half = k // 2
    require(k >= 2 and d >= k - half, f"two racks need k ≥ 2 and d ≥ k/2, not k={k}, d={d}")
    if k % 2:
        return (d,) * (half + 1) + (d - half - 1,) * half
    return (*range(d, d - half, -1), *range(d - 1, d - half - 1, -1))


def two_rack_ratio(k: int, d: int) -> Fraction:
    """Fig. 4: the traffic of two-rack BFR-MSR over that of a regenerating code at MBR."""
    return tradeoff(two_rack_cut(k, d))[0].gamma / tradeoff(regenerating_cut(k, d))[-1].gamma


def resilience(b: int, size: int, b_l: int, rho_l: int, local_size: int) -> Fraction:
    """(29): the most racks that may be lost, with groups of b_L racks that hold K_L symbols."""
    require(0 <= rho_l < b_l <= b, "locality needs 0 ≤ ρ_L < b_L ≤ b")
    require(size >= 1 and local_size >= 1, "M and K_L must be at least 1")
    racks, groups = -(-size * (b_l - rho_l) // local_size), -(-size // local_size)
    return Fraction(b - racks - (groups - 1) * rho_l)


def local_msr_file_size(local: System, b: int, rho: int, local_size: Amount) -> Fraction:
    """(33): the most data symbols in b racks of BFR-MSR groups, of which ρ may be lost."""
    groups, racks = _whole_groups(local, b, rho)
    return local_size * (groups + Fraction(racks, local.b - local.rho))


def local_mbr_file_size(
    local: System, b: int, rho: int, beta: Amount, local_size: Amount | None = None
) -> Fraction:
    """(37) with (38): the same for BFR-MBR groups. K_L is that of (34) unless it is given."""
    if local_size is None:
        local_size = file_size(local, local.d * beta, beta)
    groups, racks = _whole_groups(local, b, rho)
    rest = System(local.b, local.k_c, local.d_r, local.b - racks, local.sigma) if racks else None
    return groups * local_size + (file_size(rest, local.d * beta, beta) if rest else Fraction(0))


def _whole_groups(local: System, b: int, rho: int) -> tuple[int, int]:
    """μ and φ. Racks enough to read or to repair their group count as the whole of it."""
    require(0 <= rho < b, f"ρ must be 0 to b − 1, not {rho}")
    groups, racks = divmod(b - rho, local.b)
    return (groups + 1, 0) if racks >= local.b - max(local.rho, local.sigma) else (groups, racks)
