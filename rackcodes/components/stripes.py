"""Construction 5.1 of Prakash, Abdrashitov and Médard: m stripes, mixed inside each group.

Every stripe is a code across the n groups, with α symbols in each. The first m−ℓ are one and the
same regenerating code, and the other ℓ are MDS. A group stores its m stripes multiplied by an
invertible matrix A, so that any ℓ of its nodes cancel the MDS stripes out of any other node. What
is left is a word of the regenerating code, and only its repair crosses between groups.

The paper leaves A and the MDS codes free, and plain parities lose data to two node failures.
Here A⁻¹ has the entries vₜʲ (stripe j, node t), and the first draw gives MDS stripe j the check
Σᵢ uᵢʲ·sᵢⱼ = 0 over the groups i. On the stored symbols these read Σ (uᵢvₜ)ʲ·yᵢₜ = 0, the checks of
a Reed-Solomon code. So if ℓ = m−1 and the regenerating stripe sums to zero, as repair by transfer
does for even n, any m nodes may be lost. The α positions do not mix, so the generator is sparse.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rackcodes.bounds.clustered import System
from rackcodes.components import product_matrix
from rackcodes.components.clay import clay
from rackcodes.components.mds import vandermonde
from rackcodes.components.msr import msr
from rackcodes.components.regenerating import Regenerating
from rackcodes.components.repair_by_transfer import MAX_NODES, transfer_mbr
from rackcodes.gf.draw import draw
from rackcodes.gf.field import EXP, LOG, MUL, Matrix
from rackcodes.gf.linalg import block_diagonal, identity, inverse, kron, matmul, systematic

Point = Literal["msr", "mbr"]


def regenerating_stripe(system: System, point: Point) -> Regenerating:
    """The [n, min(k, d), d] code at this point. The paper's d′ = min(d, k) would miss (1)."""
    n, k, d = system.n, min(system.k, system.d), system.d
    if point == "mbr":
        by_transfer = d == n - 1 and n <= MAX_NODES
        return transfer_mbr(n, k) if by_transfer else product_matrix.mbr(n, k, d)
    return clay(n, k, d) if d == k else msr(n, k, d)


@dataclass(frozen=True, eq=False)
class Stripes:
    system: System
    regenerating: Matrix
    """The generator of each regenerating stripe: n·α rows."""
    attempt: int = 0
    """Which draw of the MDS stripes. With equal draws, a code contains those of smaller k."""

    @property
    def alpha(self) -> int:
        return len(self.regenerating) // self.system.n

    @cached_property
    def unmix(self) -> Matrix:
        """A⁻¹: row j takes stripe j out of a group's m nodes."""
        return vandermonde(EXP[: self.system.m].tolist(), self.system.m).T

    @cached_property
    def mds_stripes(self) -> dict[int, Matrix]:
        """The generator of each MDS stripe, by its row of `unmix`."""
        m = self.system.m
        return {j: self._mds_stripe(j) for j in range(m - self.system.local, m)}

    @cached_property
    def generator(self) -> Matrix:
        """Systematic, with node t of group i in slot i·m + t."""
        n, m = self.system.n, self.system.m
        stripes = block_diagonal([self.mds_stripes.get(j, self.regenerating) for j in range(m)])
        by_group = stripes.reshape(m, n, self.alpha, -1)
        mixed = matmul(inverse(self.unmix), by_group.reshape(m, -1)).reshape(by_group.shape)
        return systematic(mixed.swapaxes(0, 1).reshape(stripes.shape))

    def _mds_stripe(self, j: int) -> Matrix:
        """α Reed-Solomon codes at the points uᵢ, each with its own multiplier per group."""
        n, k, m = self.system.n, self.system.k, self.system.m
        points = EXP[np.arange(n) * m]
        if self.attempt:
            scales = draw(f"clustered/{self.attempt}/{j}", n * self.alpha, 1)
        else:
            # 1 / (uᵢʲ ∏ (uᵢ − uₕ)) makes uᵢʲ a check. LOG[0] is 0, which leaves out h = i.
            logs = j * LOG[points] + LOG[points[:, None] ^ points].sum(axis=1)
            scales = np.repeat(EXP[-logs % 255], self.alpha)[:, None]
        stripe: Matrix = MUL[scales, kron(vandermonde(points.tolist(), k), identity(self.alpha))]
        return stripe
