"""Coupled-layer (Clay) codes (Vajha and others, 2018): MSR at any rate.

With q = d − k + 1, the nodes stand in t sections of q, node (x, y) being number y·q + x. Each
holds α = qᵗ symbols, one per layer z, a number of t digits in base q. Before coupling, every
layer is a word of one MDS code. Symbol z of (x, y), unless digit y of z is x, then gains γ times
its companion: the symbol of node (that digit, y) in the layer with x for that digit. To repair
(x, y), each helper sends unchanged its β = α/q layers whose digit y is x, and the rest of section
y must be among them. Where q does not divide n, the first nodes are held at zero and not stored.
"""

import numpy as np

from rackcodes.components.mds import mds
from rackcodes.components.regenerating import Regenerating
from rackcodes.errors import require
from rackcodes.gf.field import MUL, Matrix
from rackcodes.gf.linalg import identity, kron, systematic

GAMMA = 2
MAX_SYMBOLS = 1024


def clay_alpha(n: int, k: int, d: int) -> int:
    """α, for a code that is small enough to build."""
    require(1 <= k <= d < n, f"clay needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    q = d - k + 1
    nodes = n + -n % q
    require(
        nodes <= 256 and nodes * q ** (nodes // q) <= MAX_SYMBOLS,
        f"clay with n={n}, k={k}, d={d} has α = {q}^{nodes // q} at {nodes} nodes; "
        f"the limit is 256 nodes and {MAX_SYMBOLS} symbols in all",
    )
    return int(q ** (nodes // q))


def clay(n: int, k: int, d: int) -> Regenerating:
    """The systematic [n, k, d] code. At d = k it is the plain MDS code."""
    q, alpha = d - k + 1, clay_alpha(n, k, d)
    dropped = -n % q
    layers = kron(mds(n + dropped, k + dropped), identity(alpha))
    longer = systematic(_coupled(layers, q, alpha))
    generator = np.ascontiguousarray(longer[dropped * alpha :, dropped * alpha :])

    def sends(_helper: int, lost: int) -> Matrix:
        y, x = divmod(lost + dropped, q)
        return identity(alpha)[[z for z in range(alpha) if z // q**y % q == x]]

    def section(lost: int) -> tuple[int, ...]:
        first = (lost + dropped) // q * q - dropped
        return tuple(node for node in range(max(first, 0), first + q) if node != lost)

    return Regenerating(n, k, d, alpha, alpha // q, generator, sends, section)


def _coupled(uncoupled: Matrix, q: int, alpha: int) -> Matrix:
    node, z = np.divmod(np.arange(len(uncoupled)), alpha)
    y, x = np.divmod(node, q)
    digit = z // q**y % q
    companion = (y * q + digit) * alpha + z + (x - digit) * q**y
    coupled: Matrix = uncoupled ^ MUL[np.where(digit == x, 0, GAMMA)[:, None], uncoupled[companion]]
    return coupled
