"""A minimum-storage regenerating code for any [n, k, d], with as few symbols as we know how.

Product-matrix has β = 1 but needs d ≥ 2k − 2. At higher rates it is Clay, which at d = k is MDS.
"""

from rackcodes.components import product_matrix
from rackcodes.components.clay import clay, clay_alpha
from rackcodes.components.regenerating import Regenerating


def msr(n: int, k: int, d: int) -> Regenerating:
    return product_matrix.msr(n, k, d) if d >= 2 * k - 2 else clay(n, k, d)


def msr_alpha(n: int, k: int, d: int) -> int:
    """The α of `msr`, so that a code can be refused for its size before it is built."""
    return d - k + 1 if d >= 2 * k - 2 else clay_alpha(n, k, d)
