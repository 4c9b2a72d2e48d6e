"""Bounds (1) to (4) of Prakash, Abdrashitov and Médard, and the operating points they give.

The paper's clusters are called groups here, since they may be racks or clusters. There are n
groups of m nodes, and any k groups decode. A node is rebuilt from ℓ nodes of its own group and
β symbols from each of d other groups. For Fig. 3, see `rackcodes.repair.functional.decay`.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from rackcodes.bounds.cut_set import Amount, cut_value
from rackcodes.errors import require


@dataclass(frozen=True)
class System:
    """The paper's (n, k, d)(m, ℓ)."""

    n: int
    k: int
    d: int
    m: int
    local: int
    """ℓ."""

    def __post_init__(self) -> None:
        n, k, d, m = self.n, self.k, self.d, self.m
        require(1 <= k <= n, f"a clustered code needs 1 ≤ k ≤ n, not n={n}, k={k}")
        require(0 <= d < n, f"a clustered code needs 0 ≤ d < n, not n={n}, d={d}")
        require(0 <= self.local < m, f"a clustered code needs 0 ≤ l < m, not m={m}, l={self.local}")
        require(d or self.local, "repair needs helpers: d and l cannot both be 0")

    def first(self, groups: int) -> "System":
        """The same system with k = `groups`. Its file size is what that many groups must hold."""
        return replace(self, k=groups)


def file_size(system: System, alpha: Amount, beta: Amount) -> Fraction:
    """(1): the most data symbols. It is (5) at d = 0 and (7) at ℓ = 0."""
    return secure_file_size(system, alpha, beta, 0)


def secure_file_size(system: System, alpha: Amount, beta: Amount, e: int) -> Fraction:
    """(4): the most data symbols that stay hidden from a listener in any e groups."""
    require(0 <= e <= system.k, f"a listener needs 0 ≤ e ≤ k, not k={system.k}, e={e}")
    stripe = cut_value(tuple(max(system.d - i, 0) for i in range(e, system.k)), alpha, beta)
    return system.local * (system.k - e) * alpha + (system.m - system.local) * stripe


def least_gamma(system: System, alpha: Amount, beta: Amount) -> Fraction:
    """(2): the least γ, what each of the ℓ local helpers sends, at which (1) is reached."""
    return Fraction(max(alpha - max(system.d - system.k + 1, 0) * beta, 0))


def least_helper_gamma(system: System, alpha: Amount, beta: Amount) -> Fraction | None:
    """(3): the least γ′, what each node of a helper group gives. None where it does not apply."""
    return Fraction(beta) / (system.m - system.local) if _pools(system, alpha, beta) else None


def least_helper_nodes(system: System, alpha: Amount, beta: Amount) -> int | None:
    """Theorem 6.3: the least ℓ′, the nodes of a helper group that take part, where (3) applies."""
    return system.m if _pools(system, alpha, beta) else None


def msr_alpha(system: System) -> int:
    """α/β at the point of least storage."""
    return max(system.d - system.k + 1, 1)


def mbr_alpha(system: System) -> int:
    """α/β at the point of least traffic between groups."""
    return max(system.d, 1)


def overhead(system: System, alpha: Amount, beta: Amount) -> Fraction:
    """Symbols stored per data symbol, on bound (1)."""
    return system.n * system.m * alpha / file_size(system, alpha, beta)


def trade_off(system: System) -> list[tuple[Fraction, Fraction]]:
    """The corners of Figs. 2 and 6 from MSR to MBR: (overhead, traffic between groups dβ/α)."""
    return [
        (overhead(system, alpha, 1), Fraction(system.d, alpha))
        for alpha in range(msr_alpha(system), mbr_alpha(system) + 1)
    ]


def local_traffic(system: System, alpha: Amount, beta: Amount) -> Fraction:
    """Fig. 4: ℓγ, the least that moves inside the lost node's group."""
    return system.local * least_gamma(system, alpha, beta)


def helper_traffic(system: System, alpha: Amount, beta: Amount) -> Fraction | None:
    """Fig. 4: mγ′, the least that moves inside each helper group, where (3) applies."""
    gamma = least_helper_gamma(system, alpha, beta)
    return None if gamma is None else system.m * gamma


def _pools(system: System, alpha: Amount, beta: Amount) -> bool:
    return system.d >= system.k > 1 and alpha >= (system.d - system.k + 2) * beta
