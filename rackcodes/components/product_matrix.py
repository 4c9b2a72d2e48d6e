"""The product-matrix MSR and MBR codes of Rashmi, Shah and Kumar, in systematic form.

Node i stores ψᵢ·M, where ψᵢ is a Vandermonde row and M a message matrix made of symmetric parts.
A helper sends the product of its symbols with (a prefix of) the lost node's ψ, so β = 1.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from rackcodes.components.mds import vandermonde
from rackcodes.components.regenerating import Regenerating
from rackcodes.errors import require
from rackcodes.gf.field import Matrix, power
from rackcodes.gf.linalg import systematic

_Cell = tuple[int, int]


def mbr(n: int, k: int, d: int) -> Regenerating:
    """The [n, k, d] code with α = d and kd − k(k−1)/2 data symbols."""
    _check(n, k, d)
    psi = vandermonde(range(n), d)
    cells = [cell for cell in combinations_with_replacement(range(d), 2) if cell[0] < k]

    def sends(_helper: int, lost: int) -> Matrix:
        return psi[[lost]]

    return Regenerating(n, k, d, d, 1, systematic(_times_symmetric(psi, cells)), sends)


def msr(n: int, k: int, d: int) -> Regenerating:
    """The [n, k, d] code with α = d−k+1 and kα data symbols.

    For d > 2k−2 it is a longer code with d = 2k−2, whose first nodes are held at zero.
    """
    _check(n, k, d)
    require(d >= 2 * k - 2, f"a product-matrix MSR code needs d ≥ 2k−2, not k={k}, d={d}")
    alpha, dropped = d - k + 1, d - (2 * k - 2)
    points = list({power(x, alpha): x for x in range(256)}.values())
    require(
        n + dropped <= len(points),
        f"a product-matrix MSR code with α={alpha} needs n + d − (2k−2) ≤ {len(points)} "
        f"over GF(256), not {n + dropped}",
    )
    psi = vandermonde(points[: n + dropped], 2 * alpha)
    cells = list(combinations_with_replacement(range(alpha), 2))
    longer = systematic(np.hstack([_times_symmetric(half, cells) for half in np.hsplit(psi, 2)]))
    generator = np.ascontiguousarray(longer[dropped * alpha :, dropped * alpha :])

    def sends(_helper: int, lost: int) -> Matrix:
        return psi[[dropped + lost], :alpha]

    return Regenerating(n, k, d, alpha, 1, generator, sends)


def _check(n: int, k: int, d: int) -> None:
    require(
        1 <= k <= d < n <= 256,
        f"a regenerating code needs 1 ≤ k ≤ d < n ≤ 256, not n={n}, k={k}, d={d}",
    )


def _times_symmetric(psi: Matrix, cells: Sequence[_Cell]) -> Matrix:
    """ψ·S node by node, as rows over `cells`: the free entries of the symmetric matrix S."""
    nodes, size = psi.shape
    product = np.zeros((nodes, size, len(cells)), dtype=np.uint8)
    for column, (i, j) in enumerate(cells):
        product[:, j, column] = psi[:, i]
        product[:, i, column] = psi[:, j]
    return product.reshape(nodes * size, len(cells))
