"""The product-matrix regenerating codes on their own, a slot per node.

Any k of the n slots decode, and any d repair another by sending one symbol each. `msr` stores
the least, and `mbr` sends the least: exactly one chunk's worth.
"""

from collections.abc import Iterator, Sequence

from rackcodes.bounds.classical import cut_set
from rackcodes.code import Code, check_size, even_groups
from rackcodes.components import product_matrix
from rackcodes.components.regenerating import Regenerating
from rackcodes.errors import require
from rackcodes.family import Bound, Family
from rackcodes.plan import Plan
from rackcodes.repair.assemble import rebuild, send

MAX_SYMBOLS = 1024
PLANS_PER_SLOT = 5


def build_msr(n: int, k: int, d: int) -> Code:
    _check("msr", n, k, d, d - k + 1)
    return _as_code("msr", product_matrix.msr(n, k, d))


def build_mbr(n: int, k: int, d: int) -> Code:
    _check("mbr", n, k, d, d)
    return _as_code("mbr", product_matrix.mbr(n, k, d))


def repair_plan(inner: Regenerating, lost: int, helpers: Sequence[int]) -> Plan:
    """The repair from any d helpers."""
    sent = [send(helper, inner.sends(helper, lost, helpers)) for helper in helpers]
    return rebuild(inner.generator, inner.alpha, lost, sent)


def _check(name: str, n: int, k: int, d: int, alpha: int) -> None:
    require(1 <= k <= d < n, f"{name} needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    check_size(n, alpha)
    require(
        n * alpha <= MAX_SYMBOLS,
        f"{name} has n·α = {n * alpha} symbols; its limit is {MAX_SYMBOLS}",
    )


def _as_code(name: str, inner: Regenerating) -> Code:
    n = inner.n
    plans = tuple(
        repair_plan(inner, lost, helpers)
        for lost in range(n)
        for helpers in _windows([(lost + offset) % n for offset in range(1, n)], inner.d)
    )
    return Code(name, inner.generator, inner.alpha, even_groups(n, 1), plans, loose=True)


def _windows(ring: list[int], size: int) -> list[list[int]]:
    """A few runs of `size` slots, starting at even distances round the ring."""
    count = 1 if size == len(ring) else min(len(ring), PLANS_PER_SLOT)
    starts = [at * len(ring) // count for at in range(count)]
    return [(ring + ring)[start : start + size] for start in starts]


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
