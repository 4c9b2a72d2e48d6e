"""How a repairable BFR code stands against the bounds of its paper."""

from fractions import Fraction

from rackcodes.bounds import bfr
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
