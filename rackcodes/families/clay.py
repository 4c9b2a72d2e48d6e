"""Coupled-layer (Clay) codes (Vajha and others, 2018): MDS, with the least repair traffic.

With q = d − k + 1, the nodes stand in t sections of q, node (x, y) being number y·q + x. Each
holds α = qᵗ symbols, one per layer z, a number of t digits in base q. Before coupling, every
layer is a word of one MDS code. Symbol z of (x, y), unless digit y of z is x, then gains γ times
its companion: the symbol of node (that digit, y) in the layer with x for that digit. To repair
(x, y), each helper sends unchanged its β = α/q layers whose digit y is x. Where q does not
divide n, the first nodes are held at zero and not stored.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rackcodes.bounds.classical import cut_set, singleton
from rackcodes.code import Code, check_size, even_groups
from rackcodes.components.mds import mds
from rackcodes.errors import require
from rackcodes.family import Bound, Family
from rackcodes.gf.field import MUL, Matrix
from rackcodes.gf.linalg import identity, kron, systematic
from rackcodes.plan import Plan, Step
from rackcodes.repair.assemble import rebuild

GAMMA = 2
MAX_SYMBOLS = 1024


def build(n: int, k: int, d: int | None = None) -> Code:
    d = n - 1 if d is None else d
    require(1 <= k <= d < n, f"clay needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    check_size(n, 1)
    q = d - k + 1
    dropped = -n % q
    sections = (n + dropped) // q
    alpha = q**sections
    require(
        (n + dropped) * alpha <= MAX_SYMBOLS and n + dropped <= 256,
        f"clay with n={n}, k={k}, d={d} has α = {q}^{sections} at {n + dropped} nodes; "
        f"the limit is 256 nodes and {MAX_SYMBOLS} symbols in all",
    )
    layers = kron(mds(n + dropped, k + dropped), identity(alpha))
    longer = systematic(_coupled(layers, q, alpha))
    generator = np.ascontiguousarray(longer[dropped * alpha :, dropped * alpha :])
    plans = tuple(
        repair_plan(generator, q, alpha, lost, _nearest_helpers(n, q, lost)[:d])
        for lost in range(n)
    )
    return Code("clay", generator, alpha, even_groups(n, 1), plans, loose=True)


def repair_plan(generator: Matrix, q: int, alpha: int, lost: int, helpers: Sequence[int]) -> Plan:
    """The repair from d helpers, which must include the rest of the lost slot's section."""
    dropped = -(len(generator) // alpha) % q
    y, x = divmod(lost + dropped, q)
    layers = tuple(z for z in range(alpha) if z // q**y % q == x)
    return rebuild(generator, alpha, lost, [Step(helper, layers) for helper in helpers])


def _coupled(uncoupled: Matrix, q: int, alpha: int) -> Matrix:
    node, z = np.divmod(np.arange(len(uncoupled)), alpha)
    y, x = np.divmod(node, q)
    digit = z // q**y % q
    companion = (y * q + digit) * alpha + z + (x - digit) * q**y
    coupled: Matrix = uncoupled ^ MUL[np.where(digit == x, 0, GAMMA)[:, None], uncoupled[companion]]
    return coupled


def _nearest_helpers(n: int, q: int, lost: int) -> list[int]:
    """The other slots: the lost one's section first, then round the ring."""
    dropped = -n % q
    others = [(lost + offset) % n for offset in range(1, n)]
    return sorted(others, key=lambda slot: (slot + dropped) // q != (lost + dropped) // q)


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
