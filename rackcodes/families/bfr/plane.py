"""Construction II: regenerating codewords placed by a projective plane (ρ = 0, σ = 1).

A rack is a line. Any two lines meet in one point, so every other rack helps with exactly one of
a lost node's partitions. n, k and d are the sub-code's, which the paper marks with a tilde.
"""

from rackcodes.bounds.bfr import System
from rackcodes.code import check_size
from rackcodes.designs.combinations import combination_design
from rackcodes.designs.design import Design, parse_design
from rackcodes.designs.planes import projective_plane
from rackcodes.errors import require
from rackcodes.families.bfr.bounds import regenerating_bounds
from rackcodes.families.bfr.placement import Point, regenerating_placement, share
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.quorum import Quorum


def plane(
    *, p: int | None = None, point: Point = "msr", n: int, k: int, d: int, design: str | None = None
) -> Scheme:
    lines = plane_design(p, design)
    r, b = lines.replication(), len(lines.blocks)
    c, k_c, d_r = share(n, "n", r, "r"), share(k, "k", r, "r"), share(d, "d", r - 1, "r − 1")
    require(d_r <= c, f"a rack has n/r = {c} nodes, fewer than the d/(r − 1) = {d_r} that help")
    placed, part = regenerating_placement(lines, point, n, k, d)
    beta = lines.block_size() * (r - 1) // (b - 1) * part.beta
    size = lines.points * part.data_symbols
    return Scheme(
        generator=placed.generator(),
        alpha=placed.alpha,
        racks=placed.blocks,
        reads=Quorum.over(placed.blocks, b, k_c),
        helpers=lambda lost: placed.helpers(lost, 1, d_r),
        needs=placed.needs(part),
        bounds=regenerating_bounds(System(b, k_c, d_r), point, placed.alpha, beta, size),
    )


def plane_design(p: int | None, design: str | None) -> Design:
    """The plane of order p: by default 2, and for 1 the triangle of Fig. 6. Or the user's design.

    Repair is even over the racks in any regular design whose blocks all meet in equally many
    points, such as a symmetric BIBD.
    """
    if design is None:
        order = 2 if p is None else p
        check_size(order * order + order + 1, order + 1)
        return combination_design(3, 2) if order == 1 else projective_plane(order)
    require(p is None, "give p or design, not both")
    own = parse_design(design)
    racks = len(own.blocks)
    check_size(racks, own.block_size())
    require(own.replication() >= 2, "every point of the design must be in at least two blocks")
    meetings = own.dual().pair_counts()
    require(
        len(meetings) == racks * (racks - 1) // 2 and len(set(meetings.values())) == 1,
        "any two blocks of the design must share the same number of points, as a plane's lines do",
    )
    return own
