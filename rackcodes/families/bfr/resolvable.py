"""Relaxed BFR codes (Section VI-B): codewords placed by a resolvable (v, κ, 1) design.

A rack is a parallel class, and its nodes fall into sub-blocks, one per block of the class. So
every rack holds every partition, and any ρ and σ will do. In return, reads and repairs take
their nodes evenly from the sub-blocks. n, k and d are the sub-code's.
"""

from fractions import Fraction

from rackcodes.bounds.bfr import System
from rackcodes.code import check_size, even_groups
from rackcodes.designs.design import Design, parse_design
from rackcodes.designs.planes import affine_plane
from rackcodes.designs.resolution import by_class, kirkman, round_robin
from rackcodes.errors import require
from rackcodes.families.bfr.bounds import optimal_sub_code, regenerating_bounds, relaxed_traffic
from rackcodes.families.bfr.placement import Point, regenerating_placement, share
from rackcodes.families.bfr.quorums import other_racks
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.family import Bound
from rackcodes.quorum import Quorum


def resolvable(
    *,
    v: int | None = None,
    kappa: int | None = None,
    rho: int,
    sigma: int = 1,
    point: Point = "msr",
    n: int,
    k: int,
    d: int,
    design: str | None = None,
) -> Scheme:
    resolved = _resolved_design(v, kappa, design)
    v, b, kappa = resolved.points, resolved.replication(), resolved.block_size()
    require(0 <= rho < b, f"ρ must be 0 to b − 1 = {b - 1}, not {rho}")
    require(1 <= sigma < b, f"σ must be 1 to b − 1 = {b - 1}, not {sigma}")
    nodes = share(n, "n", b, "b")
    read, helping = share(k, "k", b - rho, "b − ρ"), share(d, "d", b - sigma, "b − σ")
    require(
        max(read, helping) <= nodes,
        f"a sub-block has n/b = {nodes} nodes, but k/(b − ρ) = {read} are read "
        f"and d/(b − σ) = {helping} help",
    )
    placed, part = regenerating_placement(resolved, point, n, k, d)
    width, size = v // kappa, v * part.data_symbols
    racks = even_groups(b, width * nodes)
    classes = tuple(placed.blocks[at * width : (at + 1) * width] for at in range(b))

    def helpers(lost: int) -> list[Quorum]:
        points = set(placed.points(lost))
        meeting = tuple(
            tuple(sub for sub in classes[index] if points.intersection(placed.points(sub[0])))
            for index in (racks.index(rack) for rack in other_racks(racks, lost))
        )
        return [Quorum(meeting, b - sigma, helping)]

    if width == kappa:
        system = System(b, kappa * read, kappa * helping, rho, sigma)
        bounds = regenerating_bounds(system, point, placed.alpha, part.beta, size)
        bounds += optimal_sub_code(system, point, v, kappa, k)
    else:  # Only some sub-blocks can help a given node, and the paper's cuts do not cover that.
        bounds = (Bound("file size, k·α", Fraction(width * k * placed.alpha), Fraction(size)),)
    bounds += (relaxed_traffic(point, v, kappa, width * k, kappa * d, size, part.beta),)
    reads = Quorum(classes, b - rho, read)
    needs = placed.needs(part)
    return Scheme(placed.generator(), placed.alpha, racks, reads, helpers, needs, bounds)


def _resolved_design(v: int | None, kappa: int | None, design: str | None) -> Design:
    """The design with its blocks class by class. By default it is the paper's (9, 3, 1)."""
    if design is not None:
        require(v is None and kappa is None, "give v and kappa, or design, not both")
        own = parse_design(design)
        check_size(len(own.blocks), own.block_size())
        require(own.balance() == 1, "every pair of the design's points must be in just one block")
        return by_class(own)
    kappa = 3 if kappa is None else kappa
    v = kappa * kappa if v is None else v
    require(2 <= kappa < v, f"a resolvable design needs 2 ≤ κ < v, not v={v}, κ={kappa}")
    require(
        v % kappa == 0 and (v - 1) % (kappa - 1) == 0,
        f"a resolvable design needs κ | v and κ − 1 | v − 1, not v={v}, κ={kappa}",
    )
    if (v, kappa) == (15, 3):
        return kirkman()
    require(
        kappa == 2 or v == kappa * kappa,
        "resolvable designs are built for κ = 2, v = κ² and (15, 3, 1); "
        f"give a ({v}, {kappa}, 1) by design=",
    )
    check_size(v * (v - 1) // (kappa * (kappa - 1)), kappa)
    return affine_plane(kappa) if v == kappa * kappa else round_robin(v)
