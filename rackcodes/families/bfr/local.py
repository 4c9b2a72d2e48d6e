"""Constructions IV to VI: BFR codes with locality. A local group is a cluster of b_L racks.

An outer code spreads M symbols over the clusters, K_L to each, and a local code stores those.
Repair never leaves the cluster. n, k and d are the local sub-code's.
"""

from dataclasses import replace
from fractions import Fraction

from rackcodes.bounds import bfr
from rackcodes.code import check_size, even_groups
from rackcodes.components.mds import mds
from rackcodes.components.outer import Outer
from rackcodes.designs.design import Design
from rackcodes.errors import require
from rackcodes.families.bfr.concatenation import Concatenation, OuterKind
from rackcodes.families.bfr.dcbd import placed_dcbd
from rackcodes.families.bfr.placement import Placement, Point, share
from rackcodes.families.bfr.plane import plane_design
from rackcodes.families.bfr.quorums import other_racks
from rackcodes.families.bfr.scheme import Needs, Scheme
from rackcodes.family import Bound
from rackcodes.quorum import Quorum, Slots
from rackcodes.rule import Need, Offer


def local_plane(
    *,
    clusters: int,
    p: int | None = None,
    rho_l: int = 1,
    n: int,
    k: int,
    m: int,
    outer: OuterKind = "auto",
    design: str | None = None,
) -> Scheme:
    """Construction IV: in each cluster, [n, k] MDS codewords placed by a projective plane."""
    return _over_mds(plane_design(p, design), "r", clusters, rho_l, n, k, m, outer)


def local_mds(
    *, clusters: int, b_l: int, rho_l: int = 1, n: int, k: int, m: int, outer: OuterKind = "auto"
) -> Scheme:
    """Construction V: in each cluster, one [n, k] MDS codeword, spread evenly over its racks."""
    require(b_l >= 2, f"a cluster needs b_L ≥ 2 racks, not {b_l}")
    check_size(b_l, 1)
    return _over_mds(Design(1, ((0,),) * b_l), "b_L", clusters, rho_l, n, k, m, outer)


def local_dcbd(
    *,
    clusters: int,
    b_l: int,
    sigma: int = 1,
    point: Point = "msr",
    n: int,
    k: int,
    d: int,
    m: int,
    outer: OuterKind = "auto",
) -> Scheme:
    """Construction VI: in each cluster, Construction III. So ρ_L = 0."""
    local, placed, system = placed_dcbd(b_l, sigma, point, n, k, d)
    whole = Concatenation(placed, clusters, system.k_c, m)
    b, rho = len(whole.racks), len(whole.racks) - whole.reads.take
    if point == "msr":
        source, limit = "(33)", bfr.local_msr_file_size(system, b, rho, whole.local_size)
    else:
        beta = Fraction(placed.alpha, system.d)
        source, limit = "(37)", bfr.local_mbr_file_size(system, b, rho, beta, whole.local_size)
    scheme = _clustered(whole, outer, sigma, system.d_r, local.needs, source, limit)
    return _with_resilience(scheme, whole, 0) if point == "msr" else scheme


def _over_mds(
    design: Design, r_name: str, clusters: int, rho_l: int, n: int, k: int, m: int, outer: OuterKind
) -> Scheme:
    r = design.replication()
    require(0 <= rho_l < r, f"ρ_L must be below {r_name} = {r}, not {rho_l}")
    c, k_c = share(n, "n", r, r_name), share(k, "k", r - rho_l, f"{r_name} − ρ_L")
    sigma = max(rho_l, 1)
    d_r = -(-k // (r - sigma))
    require(
        d_r <= c,
        f"a cluster that lacks {sigma} of its racks keeps {c * (r - sigma)} symbols of a codeword, "
        f"fewer than k = {k}",
    )
    check_size(len(design.blocks) * c, design.block_size())
    whole = Concatenation(Placement(design, c, mds(n, k)), clusters, k_c, m)
    held = Fraction(whole.least_ranks(k_c)[whole.reads.take])
    scheme = _clustered(whole, outer, sigma, d_r, None, "Theorem 42", held)
    # (29) takes a rack to hold K_L/(b_L − ρ_L) symbols. A line of a plane may hold more, and
    # then the bound applies only to whole clusters (Corollary 36).
    applies = design.points == 1 or rho_l == 0 or m % whole.local_size == 0
    return _with_resilience(scheme, whole, rho_l) if applies else scheme


def _clustered(
    whole: Concatenation,
    kind: OuterKind,
    sigma: int,
    d_r: int,
    local_needs: Needs | None,
    size_source: str,
    size_limit: Fraction,
) -> Scheme:
    """The scheme in which any d_r nodes of any b_L − σ racks of the cluster repair."""
    generator, outer = whole.encode(kind)
    b_l = len(whole.local.blocks)
    span, size = b_l * whole.local.nodes, Fraction(generator.shape[1])

    def helpers(lost: int) -> list[Quorum]:
        first = lost // span * b_l
        return [Quorum.over(other_racks(whole.racks[first : first + b_l], lost), b_l - sigma, d_r)]

    return Scheme(
        generator=generator,
        alpha=whole.local.alpha * outer.degree,
        racks=whole.racks,
        reads=whole.reads,
        helpers=helpers,
        needs=_in_any_cluster(local_needs, span, whole.local.alpha, outer) if local_needs else None,
        bounds=(Bound(f"file size, BFR {size_source}", size_limit * outer.degree, size),),
        clusters=even_groups(whole.groups, b_l),
    )


def _in_any_cluster(local: Needs, span: int, alpha: int, outer: Outer) -> Needs:
    """The local code's needs, on the slots of the lost one's cluster and over the outer field."""

    def needs(lost: int, helpers: Slots) -> tuple[Need, ...]:
        first = lost - lost % span

        def moved(offer: Offer) -> Offer:
            return Offer.of((first + offer.slots[0],), outer.widen(offer.combination(alpha)))

        inside = local(lost - first, tuple(helper - first for helper in helpers))
        return tuple(Need(need.count, tuple(map(moved, need.offers))) for need in inside)

    return needs


def _with_resilience(scheme: Scheme, whole: Concatenation, rho_l: int) -> Scheme:
    b, b_l = len(whole.racks), len(whole.local.blocks)
    bound = Bound(
        f"racks lost when {whole.k_c} of each rack's {whole.local.nodes} nodes are read, BFR (29)",
        bfr.resilience(b, whole.size, b_l, rho_l, whole.local_size),
        Fraction(b - whole.reads.take),
    )
    return replace(scheme, bounds=(bound, *scheme.bounds))
