"""The Clay code of `components.clay` on its own, a slot per node.

Any k slots decode. A repair takes d helpers, among which must be the lost slot's section.
"""

from collections.abc import Iterator

from rackcodes.bounds.classical import cut_set, singleton
from rackcodes.code import Code, check_size
from rackcodes.components.clay import clay
from rackcodes.family import Bound, Family


def build(n: int, k: int, d: int | None = None) -> Code:
    check_size(n, 1)
    return clay(n, k, n - 1 if d is None else d).as_code("clay")


def bounds(code: Code, n: int, k: int, d: int | None) -> list[Bound]:
    d = n - 1 if d is None else d
    return [singleton(code, n - k), cut_set(code, k, d, code.alpha // (d - k + 1))]


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    for n, k in [(4, 2), (6, 4), (6, 3), (8, 6), (8, 4), (9, 6)]:
        if n <= racks * nodes_per_rack:
            yield f"n={n},k={k}"


FAMILY = Family(
    "clay",
    "Clay, as in Ceph: Reed-Solomon's storage with the least traffic between nodes per repair.",
    build,
    presets={"clay": "n=6,k=4"},
    bounds=bounds,
    candidates=candidates,
)
