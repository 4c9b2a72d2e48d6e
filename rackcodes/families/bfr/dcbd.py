"""Construction III: regenerating codewords placed by a DCBD (ρ = 0, 1 ≤ σ < b − 1).

Each of b − σ repetition groups has b partitions, and each rack lacks one of every group. Among
any b − σ helper racks a partition is in all or in all but one, and b − σ − 1 racks regenerate
it. n, k and d are the sub-code's. The code is optimal only for k = (b − 1)/σ, so for σ = 1.
"""

from rackcodes.bounds.bfr import System
from rackcodes.code import check_size
from rackcodes.designs.combinations import duplicated_combinations
from rackcodes.errors import require
from rackcodes.families.bfr.bounds import regenerating_bounds
from rackcodes.families.bfr.placement import Placement, Point, regenerating_placement, share
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.quorum import Quorum


def dcbd(*, b: int, sigma: int = 1, point: Point = "msr", n: int, k: int, d: int) -> Scheme:
    return placed_dcbd(b, sigma, point, n, k, d)[0]


def placed_dcbd(
    b: int, sigma: int, point: Point, n: int, k: int, d: int
) -> tuple[Scheme, Placement, System]:
    """The scheme, with what Construction VI needs to use it as a local code."""
    require(1 <= sigma < b - 1, f"a DCBD code needs 1 ≤ σ < b − 1, not b={b}, σ={sigma}")
    c, k_c = share(n, "n", b - 1, "b − 1"), share(k, "k", b - 1, "b − 1")
    d_r = share(d, "d", b - sigma - 1, "b − σ − 1")
    require(
        d_r <= c,
        f"a rack has n/(b − 1) = {c} nodes, fewer than the d/(b − σ − 1) = {d_r} that help",
    )
    check_size(b * c, (b - 1) * (b - sigma))
    design = duplicated_combinations(b, b - 1, b - sigma)
    placed, part = regenerating_placement(design, point, n, k, d)
    system = System(b, k_c, d_r, sigma=sigma)
    beta, size = (b - sigma - 1) * (b - 1) * part.beta, design.points * part.data_symbols
    scheme = Scheme(
        generator=placed.generator(),
        alpha=placed.alpha,
        racks=placed.blocks,
        reads=Quorum.over(placed.blocks, b, k_c),
        helpers=lambda lost: placed.helpers(lost, sigma, d_r),
        needs=placed.needs(part),
        bounds=regenerating_bounds(system, point, placed.alpha, beta, size),
    )
    return scheme, placed, system
