"""Construction I: the transpose code, a BFR-MBR code for two racks.

An MDS code fills a square of side α = n/2. The first rack's nodes store its rows and the
second's its columns, so a lost node gets one symbol, unchanged, from each node across.
"""

import numpy as np

from rackcodes.bounds.bfr import System
from rackcodes.code import even_groups
from rackcodes.components.mds import mds
from rackcodes.errors import require
from rackcodes.families.bfr.bounds import regenerating_bounds
from rackcodes.families.bfr.placement import share
from rackcodes.families.bfr.quorums import other_racks
from rackcodes.families.bfr.scheme import Scheme
from rackcodes.quorum import Quorum, Slots
from rackcodes.rule import Need, Offer

MAX_NODES = 32
"""The most nodes whose square fits an MDS code over GF(256)."""


def transpose(n: int, k: int) -> Scheme:
    """n nodes in two racks, of which any k/2 in each decode."""
    side, k_c = share(n, "n", 2, "b"), share(k, "k", 2, "b")
    require(k <= n, f"the transpose code needs k ≤ n, not n={n}, k={k}")
    require(n <= MAX_NODES, f"the transpose code needs n ≤ {MAX_NODES} over GF(256), not n={n}")
    size = k * side - k_c**2
    square = mds(side * side, size).reshape(side, side, size)
    racks = even_groups(2, side)

    def needs(lost: int, helpers: Slots) -> tuple[Need]:
        return (Need(side, tuple(Offer((helper,), (lost % side,)) for helper in helpers)),)

    return Scheme(
        generator=np.vstack([square, square.transpose(1, 0, 2)]).reshape(-1, size),
        alpha=side,
        racks=racks,
        reads=Quorum.over(racks, 2, k_c),
        helpers=lambda lost: [Quorum.over(other_racks(racks, lost), 1, side)],
        needs=needs,
        bounds=regenerating_bounds(System(2, k_c, side), "mbr", side, 1, size),
    )
