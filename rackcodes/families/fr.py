"""Fractional repetition codes (LBFR, Definition 1): n nodes of α packets, each stored ρ times.

The file has as many packets as any `k` nodes are sure to hold, or else `data` packets.
`design` is one of:

    steiner       the nodes are the points of S(2, ρ, n) and the packets its blocks; ρ = 2 is the
                  complete graph
    transversal   the same of a transversal design with ρ groups of n/ρ points
    a user's own, with a block per node that lists its packets

`transpose=1` exchanges nodes and packets.
"""

from collections.abc import Iterator

from rackcodes.code import Code, check_size
from rackcodes.components.repetition import (
    check_placement,
    regular_code,
    repetition_bounds,
)
from rackcodes.designs.choice import own_design
from rackcodes.designs.design import Design
from rackcodes.designs.divisible import group_divisible_design
from rackcodes.designs.steiner import has_steiner_system, steiner_system
from rackcodes.errors import CodeError, require
from rackcodes.family import Bound, Family, Repair


def build(
    n: int | None = None,
    rho: int | None = None,
    k: int | None = None,
    data: int | None = None,
    design: str = "steiner",
    transpose: int = 0,
    repair: Repair = "summed",
) -> Code:
    return regular_code("fr", place(n, rho, design, transpose), k, data, repair)


def place(n: int | None, rho: int | None, design: str = "steiner", transpose: int = 0) -> Design:
    """The packets of each node."""
    require(transpose in (0, 1), f"transpose must be 0 or 1, not {transpose}")
    if design not in ("steiner", "transversal"):
        placement = own_design(design, "steiner", "transversal")
        require(n is None and rho is None, "n and rho follow from the design; leave them out")
    elif n is None or rho is None:
        raise CodeError(f"design={design} needs n and rho, as in fr:n=7,rho=3,k=3")
    else:
        check_size(n, 1)
        require(2 <= rho <= n, f"rho must be 2 to n = {n}, not {rho}")
        if design == "steiner":
            placement = steiner_system(rho, n).dual()
        else:
            require(n % rho == 0, f"a transversal design needs rho = {rho} to divide n = {n}")
            placement = group_divisible_design(rho, [n // rho] * rho).dual()
    return check_placement(placement.dual() if transpose else placement)


def bounds(
    code: Code, n: int | None, rho: int | None, design: str, transpose: int, **_others: object
) -> Iterator[Bound]:
    return repetition_bounds(code, place(n, rho, design, transpose))


def candidates(_clusters: int, racks: int, _nodes_per_rack: int) -> Iterator[str]:
    """A slot per rack, of which as many may be lost as copying alone can repair, or one more."""
    for rho in (2, 3):
        sizes = range(rho + 1, min(racks, 13) + 1)
        for n in [n for n in sizes if has_steiner_system(rho, n)][-1:]:
            yield from (f"n={n},rho={rho},k={k}" for k in (n - rho + 1, n - rho))


FAMILY = Family(
    "fr",
    "An MDS code with each packet stored in copies, so repair is copying (LBFR, Section 1.1).",
    build,
    presets={"fr-fano": "n=7,rho=3,k=3"},
    bounds=bounds,
    candidates=candidates,
)
