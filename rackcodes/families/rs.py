"""Reed-Solomon: k data chunks and n − k Cauchy parities, of which any k decode.

A repair needs k chunks. By default each helper rack adds up its part and sends one chunk's
worth. With `repair=plain` the new home fetches k whole chunks, as most stores do.
"""

from collections.abc import Iterator
from dataclasses import replace

from rackcodes.bounds.classical import singleton
from rackcodes.code import Code, check_size, split_evenly
from rackcodes.components.mds import mds
from rackcodes.errors import require
from rackcodes.family import Bound, Family, Repair
from rackcodes.quorum import Quorum
from rackcodes.repair.general import table_by_rank

MAX_TABLE_SLOTS = 32
"""A wider code has no table. It loses nothing: the general planner makes these same plans."""


def build(n: int, k: int, racks: int | None = None, repair: Repair = "summed") -> Code:
    require(1 <= k <= n, f"rs needs 1 ≤ k ≤ n, not n={n}, k={k}")
    check_size(n, 1)
    racks = n if racks is None else racks
    require(1 <= racks <= n, f"rs needs 1 ≤ racks ≤ n, not racks={racks}, n={n}")
    groups = split_evenly(n, racks)
    sums, collector = repair == "summed", Quorum.any_of(range(n), k)
    code = Code("rs", mds(n, k), 1, groups, loose=True, sums_in_racks=sums, collector=collector)
    return replace(code, plans=table_by_rank(code)) if k < n <= MAX_TABLE_SLOTS else code


def bounds(code: Code, n: int, k: int, **_others: object) -> list[Bound]:
    return [singleton(code, n - k)]


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    """The widest codes that spread evenly, with parities for one, two or three racks."""
    used = min(racks, 24)
    for per_rack in range(1, min(nodes_per_rack, 24 // used) + 1):
        n = used * per_rack
        for spared in range(1, min(used, 4)):
            yield f"n={n},k={n - spared * per_rack},racks={used}"
        if used == 1 and n > 1:
            yield f"n={n},k={n - max(1, n // 4)},racks=1"


FAMILY = Family(
    "rs",
    "Reed-Solomon: the least storage for the nodes it survives, and k chunks read per repair.",
    build,
    presets={"rs": "n=16,k=12,racks=4", "rs-plain": "n=16,k=12,racks=4,repair=plain"},
    bounds=bounds,
    candidates=candidates,
)
