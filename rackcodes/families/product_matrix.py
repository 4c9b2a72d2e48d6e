"""The product-matrix regenerating codes on their own, a slot per node.

Any k of the n slots decode, and any d repair another by sending one symbol each. `msr` stores
the least, and `mbr` sends the least: exactly one chunk's worth.
"""

from collections.abc import Iterator

from rackcodes.bounds.classical import cut_set
from rackcodes.code import Code, check_size
from rackcodes.components import product_matrix
from rackcodes.errors import require
from rackcodes.family import Bound, Family

MAX_SYMBOLS = 1024


def build_msr(n: int, k: int, d: int) -> Code:
    _check("msr", n, k, d, d - k + 1)
    return product_matrix.msr(n, k, d).as_code("msr")


def build_mbr(n: int, k: int, d: int) -> Code:
    _check("mbr", n, k, d, d)
    return product_matrix.mbr(n, k, d).as_code("mbr")


def _check(name: str, n: int, k: int, d: int, alpha: int) -> None:
    require(1 <= k <= d < n, f"{name} needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    check_size(n, alpha)
    require(
        n * alpha <= MAX_SYMBOLS,
        f"{name} has n·α = {n * alpha} symbols; its limit is {MAX_SYMBOLS}",
    )


def bounds(code: Code, k: int, d: int, **_others: object) -> list[Bound]:
    return [cut_set(code, k, d, 1)]


def msr_candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    for n in sorted({min(racks, 12), min(racks * nodes_per_rack, 12)}):
        if n >= 4:
            yield f"n={n},k={(n + 1) // 2},d={n - 1}"


def mbr_candidates(_clusters: int, racks: int, _nodes_per_rack: int) -> Iterator[str]:
    """A slot per rack: with more, it stores twice the data and still survives few racks."""
    n = min(racks, 12)
    for k in range(max(2, n - 3), n):
        yield f"n={n},k={k},d={n - 1}"


FAMILIES = (
    Family(
        "msr",
        "Product-matrix minimum-storage regenerating code (Rashmi, Shah and Kumar).",
        build_msr,
        presets={"msr": "n=6,k=3,d=4"},
        bounds=bounds,
        candidates=msr_candidates,
    ),
    Family(
        "mbr",
        "Product-matrix minimum-bandwidth regenerating code (Rashmi, Shah and Kumar).",
        build_mbr,
        presets={"mbr": "n=6,k=3,d=4"},
        bounds=bounds,
        candidates=mbr_candidates,
    ),
)
