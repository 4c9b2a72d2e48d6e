"""Load-balanced fractional repetition codes: those whose graph has no 4- or 6-cycle (Theorem 1).

Any ρ − 1 lost nodes are rebuilt with no node sending more than one packet; `forwarding` makes
that plan. A node holds `alpha` packets, and each is stored `rho` times. The file has as many
packets as any `k` nodes are sure to hold, or else `data` packets. `design` is one of:

    grid         ρ^α nodes in a cube, and a packet for each line along an axis
    quadrangle   the generalized quadrangle of order (ρ − 1, α − 1), Section 5.1
    luw          the LUW graph over GF(`q`) with α = q^s ≤ q and ρ = q^t ≤ q², Section 5.2
    a user's own, with a block per node that lists its packets

`lift` multiplies the nodes and the packets, and keeps α, ρ and the property.
"""

from collections.abc import Iterator

from rackcodes.code import MAX_SLOTS, Code, check_size
from rackcodes.components.repetition import check_placement, regular_code, repetition_bounds
from rackcodes.designs import graphs
from rackcodes.designs.choice import own_design
from rackcodes.designs.design import Design
from rackcodes.designs.luw import luw_graph
from rackcodes.designs.quadrangles import generalized_quadrangle, grid
from rackcodes.errors import CodeError, require
from rackcodes.family import Bound, Family, Repair

_CONSTRUCTIONS = ("grid", "quadrangle", "luw")


def build(
    design: str = "grid",
    alpha: int | None = None,
    rho: int | None = None,
    q: int | None = None,
    lift: int = 1,
    k: int | None = None,
    data: int | None = None,
    repair: Repair = "summed",
) -> Code:
    return regular_code("lbfr", place(design, alpha, rho, q, lift), k, data, repair)


def place(
    design: str, alpha: int | None, rho: int | None, q: int | None = None, lift: int = 1
) -> Design:
    """The packets of each node."""
    require(q is None or design == "luw", "q belongs to design=luw")
    if design not in _CONSTRUCTIONS:
        base = own_design(design, *_CONSTRUCTIONS)
        require(alpha is None and rho is None, "alpha and rho follow from the design")
    elif alpha is None or rho is None:
        raise CodeError(f"design={design} needs alpha and rho, as in lbfr:alpha=2,rho=3,k=3")
    else:
        base = _construct(design, alpha, rho, 3 if q is None else q)
    placement = check_placement(graphs.lift(base, lift))
    return graphs.require_girth_eight(placement, "the code's graph")


def bounds(
    code: Code,
    design: str,
    alpha: int | None,
    rho: int | None,
    q: int | None,
    lift: int,
    **_others: object,
) -> Iterator[Bound]:
    return repetition_bounds(code, place(design, alpha, rho, q, lift))


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    """The small geometries that fit, with every packet as data and with a few as parity.

    The larger ones are tried only with a slot per rack, since regrouping them takes long.
    """
    geometries = (
        ("quadrangle", 3, 2, 6),
        ("grid", 2, 3, 9),
        ("quadrangle", 3, 3, 15),
        ("quadrangle", 4, 2, 8),
    )
    for design, alpha, rho, n in geometries:
        if n <= racks or n <= min(racks * nodes_per_rack, 8):
            for k in (n - rho + 1, n // 2):
                yield f"design={design},alpha={alpha},rho={rho},k={k}"


def _construct(design: str, alpha: int, rho: int, q: int) -> Design:
    require(alpha >= 1 and rho >= 2, "an LBFR code needs alpha ≥ 1 and rho ≥ 2")
    if design == "grid":
        require(
            alpha < MAX_SLOTS and rho**alpha <= MAX_SLOTS,
            f"the code has {rho}^{alpha} slots; the limit is {MAX_SLOTS}",
        )
        return grid(rho, alpha).dual()
    if design == "quadrangle":
        check_size(rho * ((rho - 1) * (alpha - 1) + 1), alpha)
        return generalized_quadrangle(rho - 1, alpha - 1).dual()
    check_size(q**3 * rho, alpha)
    return luw_graph(q, alpha, range(rho))


FAMILY = Family(
    "lbfr",
    "Fractional repetition in which several lost nodes are rebuilt with no helper used twice "
    "(LBFR, Sections 3 to 5).",
    build,
    presets={
        "lbfr-grid": "design=grid,alpha=2,rho=3,k=3",
        "lbfr-quadrangle": "design=quadrangle,alpha=3,rho=3,k=9",
    },
    bounds=bounds,
    candidates=candidates,
)
