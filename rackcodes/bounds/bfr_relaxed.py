"""Relaxed BFR codes on a resolvable (v, κ, 1) design: (45) to (48) of the BFR paper.

k and d are those of the whole code, which (44) relates to the sub-code's: k = k̃·v/κ and d = κ·d̃.

As printed, (46) and (48) give their second case as σ < ρ and their third as σ ≤ ρ, and the third
case of (48) has wrong signs. Here each is derived again from the cut of its `System.case`.
"""

from fractions import Fraction
from math import isqrt

from rackcodes.bounds.bfr import OperatingPoint, System
from rackcodes.bounds.cut_set import Amount


def relaxed_msr_point(v: int, kappa: int, k: int, d: int, size: Amount = 1) -> OperatingPoint:
    """(45): what MSR sub-codes reach."""
    alpha = Fraction(size) / k
    return OperatingPoint(alpha, alpha * d / (d - Fraction(k * kappa**2, v) + kappa))


def relaxed_mbr_point(v: int, kappa: int, k: int, d: int, size: Amount = 1) -> OperatingPoint:
    """(47): what MBR sub-codes reach."""
    alpha = 2 * size * d / (k * (2 * d - Fraction(k * kappa**2, v) + kappa))
    return OperatingPoint(alpha, alpha)


def optimal_msr_k(system: System, v: int, kappa: int) -> tuple[Fraction, ...]:
    """(46): the k̃ at which (45) is the system's MSR point, if there is one."""
    read, repair = system.b - system.rho, system.b - system.sigma
    if system.case == "II":
        return (1 + Fraction(system.d_r * (read - 1), kappa),)
    return _positive(kappa**2 * read, kappa**2 * read - v * min(read - 1, repair))


def optimal_mbr_k(system: System, v: int, kappa: int) -> tuple[Fraction, ...]:
    """(48): the rational k̃ at which (47) is the system's MBR point. Case II may have two."""
    read, repair = system.b - system.rho, system.b - system.sigma
    if system.case == "I.A":
        return optimal_msr_k(system, v, kappa)
    if system.case == "I.B":
        square = (kappa * read) ** 2
        return _positive(square, square - v * repair * (2 * read - repair - 1))
    middle = Fraction(1, 2) + Fraction(system.d_r * (read - 1), kappa)
    spread = middle**2 - Fraction(system.d_r**2 * read * (read - 1), v)
    root = Fraction(isqrt(abs(spread.numerator)), isqrt(spread.denominator))
    return tuple(sorted({middle - root, middle + root})) if root**2 == spread else ()


def _positive(numerator: int, denominator: int) -> tuple[Fraction, ...]:
    return (Fraction(numerator, denominator),) if denominator > 0 else ()
