"""The bounds that the classical codes are measured by: Singleton, cut-set and locality."""

from fractions import Fraction

from rackcodes.bounds.cut_set import cut_value, regenerating_cut
from rackcodes.code import Code
from rackcodes.family import Bound


def singleton(code: Code, nodes_survived: int) -> Bound:
    """What is left after that many losses must hold the whole segment."""
    limit = (code.slots - nodes_survived) * code.alpha
    return Bound("file size, Singleton", Fraction(limit), Fraction(code.data_symbols))


def cut_set(code: Code, k: int, d: int, beta: int) -> Bound:
    """M ≤ Σ min(α, (d − i)·β) over i < k, if any k nodes decode and d repair with β each."""
    limit = cut_value(regenerating_cut(k, d), code.alpha, beta)
    return Bound("file size, cut-set", limit, Fraction(code.data_symbols))


def locality_limit(n: int, k: int, group: int) -> int:
    """The most losses that a scalar code survives if `group` others rebuild each data symbol."""
    return n - k - -(-k // group) + 1
