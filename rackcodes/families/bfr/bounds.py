"""How a repairable BFR code stands against the bounds of its paper."""

from fractions import Fraction

from rackcodes.bounds import bfr, bfr_relaxed
from rackcodes.families.bfr.placement import Point
from rackcodes.family import Bound


def regenerating_bounds(
    system: bfr.System, point: Point, alpha: int, beta: int, size: int
) -> tuple[Bound, ...]:
    """The file size against its cut, and the repair traffic against the MSR or MBR point."""
    cut, msr, mbr = {"I.A": (1, 3, 4), "I.B": (5, 6, 7), "II": (8, 9, 10)}[system.case]
    if system.case == "I.B" and (system.rho, system.sigma) == (0, 1):
        msr, mbr = 17, 18
    equation, best = (msr, bfr.msr_point) if point == "msr" else (mbr, bfr.mbr_point)
    return (
        Bound(f"file size, BFR ({cut})", bfr.file_size(system, alpha, beta), Fraction(size)),
        Bound(
            f"symbols per repair at the {point.upper()} point, BFR ({equation})",
            best(system, size).gamma,
            Fraction(system.d * beta),
            conjectured=equation in (6, 7),
        ),
    )


def relaxed_traffic(
    point: Point, v: int, kappa: int, k: int, d: int, size: int, beta: int
) -> Bound:
    """The traffic of a code on a resolvable design, with the whole code's k and d."""
    if point == "msr":
        equation, reached = 45, bfr_relaxed.relaxed_msr_point(v, kappa, k, d, size)
    else:
        equation, reached = 47, bfr_relaxed.relaxed_mbr_point(v, kappa, k, d, size)
    label = f"symbols per repair of a relaxed {point.upper()} code, BFR ({equation})"
    return Bound(label, reached.gamma, Fraction(d * beta))


def optimal_sub_code(
    system: bfr.System, point: Point, v: int, kappa: int, k: int
) -> tuple[Bound, ...]:
    """The sub-code's k against the nearest at which a relaxed code is optimal, if there is one."""
    if point == "msr":
        equation, optimal = 46, bfr_relaxed.optimal_msr_k(system, v, kappa)
    else:
        equation, optimal = 48, bfr_relaxed.optimal_mbr_k(system, v, kappa)
    nearest = sorted(optimal, key=lambda each: abs(each - k))[:1]
    label = f"the sub-code's k for the least traffic, BFR ({equation})"
    return tuple(Bound(label, each, Fraction(k)) for each in nearest)
