"""Block-failure-resilient codes, from Calis and Koyluoglu's "Architecture-aware Coding for
Distributed Storage". The paper's block is our rack, and its local group our cluster.

Of b racks of c nodes, any k_c nodes of any b − ρ racks decode. Any d_r nodes of any b − σ other
racks repair a node, each sending β symbols, so repair works with the node's whole rack down.
ρ = 0 does not make a lost rack fatal: the other racks' spare nodes may make up the rank.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, wraps

from rackcodes.code import Code
from rackcodes.families.bfr import (
    candidates,
    dcbd,
    local,
    partial_access,
    plane,
    resolvable,
    transpose,
)
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.family import Bound, Family


def _family(
    name: str,
    summary: str,
    construct: Callable[..., Scheme],
    worth_trying: Callable[[int, int, int], Iterable[str]],
    presets: Mapping[str, str],
) -> Family:
    scheme = lru_cache(maxsize=8)(construct)

    @wraps(construct)
    def build(**parameters: int | str | None) -> Code:
        return scheme(**parameters).code()

    def bounds(_code: Code, **parameters: int | str | None) -> tuple[Bound, ...]:
        return scheme(**parameters).bounds

    return Family(name, summary, build, presets, bounds, worth_trying)


FAMILIES = (
    _family(
        "bfr-transpose",
        "Two racks hold the rows and the columns of one MDS codeword (BFR, Construction I).",
        transpose.transpose,
        candidates.transpose,
        {"bfr-transpose": "n=8,k=4"},
    ),
    _family(
        "bfr-plane",
        "Regenerating codewords placed by a projective plane (BFR, Construction II).",
        plane.plane,
        candidates.plane,
        {
            "bfr-triangle": "p=1,point=mbr,n=10,k=4,d=5",
            "bfr-plane-msr": "point=msr,n=6,k=3,d=4",
            "bfr-plane-mbr": "point=mbr,n=6,k=3,d=4",
        },
    ),
    _family(
        "bfr-dcbd",
        "Regenerating codewords placed so that any b − σ racks repair (BFR, Construction III).",
        dcbd.dcbd,
        candidates.dcbd,
        {
            "bfr-dcbd-msr": "b=4,sigma=1,point=msr,n=6,k=3,d=4",
            "bfr-dcbd-mbr": "b=4,sigma=1,point=mbr,n=6,k=3,d=4",
            "bfr-dcbd-sigma2": "b=5,sigma=2,point=msr,n=12,k=4,d=6",
        },
    ),
    _family(
        "bfr-resolvable",
        "Regenerating codewords placed by a resolvable design (BFR, Section VI-B).",
        resolvable.resolvable,
        candidates.resolvable,
        {
            "bfr-resolvable-msr": "rho=2,sigma=1,point=msr,n=4,k=2,d=3",
            "bfr-resolvable-mbr": "rho=1,sigma=1,point=mbr,n=4,k=3,d=3",
        },
    ),
    _family(
        "bfr-gabidulin",
        "A rank-metric code across the racks and an MDS code inside each (BFR, Appendix A).",
        partial_access.partial_access,
        candidates.partial_access,
        {"bfr-gabidulin": "b=4,c=3,rho=1,k_c=2,outer=gabidulin"},
    ),
    _family(
        "bfr-lrc-plane",
        "Clusters that repair alone, by MDS codewords on a plane (BFR, Construction IV).",
        local.local_plane,
        candidates.local_plane,
        {"bfr-lrc-plane": "clusters=2,rho_l=1,n=3,k=2,m=14"},
    ),
    _family(
        "bfr-lrc",
        "Clusters that repair alone, each by one MDS codeword (BFR, Construction V).",
        local.local_mds,
        candidates.local_mds,
        {"bfr-lrc": "clusters=3,b_l=3,rho_l=1,n=6,k=4,m=8,outer=gabidulin"},
    ),
    _family(
        "bfr-lrc-dcbd",
        "Clusters that repair alone, by regenerating codewords (BFR, Construction VI).",
        local.local_dcbd,
        candidates.local_dcbd,
        {
            "bfr-lrc-msr": "clusters=3,b_l=3,sigma=1,point=msr,n=4,k=2,d=2,m=24",
            "bfr-lrc-mbr": "clusters=3,b_l=3,sigma=1,point=mbr,n=4,k=2,d=2,m=36",
        },
    ),
)
