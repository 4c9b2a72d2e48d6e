"""The repair-by-transfer MBR code of Shah, Rashmi, Kumar and Ramchandran.

Each edge of the complete graph on the n nodes carries one symbol of an MDS code, stored at both
of its ends. A lost node gets each symbol back, unchanged, from the other end.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb

from rackcodes.blocks.mds import mds
from rackcodes.blocks.regenerating import Regenerating
from rackcodes.errors import require
from rackcodes.field import Matrix
from rackcodes.linalg import identity

MAX_NODES = 23
"""The most nodes whose edges fit an MDS code over GF(256)."""


def transfer_mbr(n: int, k: int) -> Regenerating:
    """The [n, k, n−1] code, with α = n−1 and β = 1. A node holds its edges in order of far end."""
    require(1 <= k < n, f"repair by transfer needs 1 ≤ k < n, not n={n}, k={k}")
    require(n <= MAX_NODES, f"repair by transfer needs n ≤ {MAX_NODES} over GF(256), not n={n}")
    edges = list(combinations(range(n), 2))
    outer = mds(len(edges), k * (n - 1) - comb(k, 2))
    held = [at for node in range(n) for at, edge in enumerate(edges) if node in edge]

    def sends(helper: int, lost: int, _helpers: Sequence[int]) -> Matrix:
        return identity(n - 1)[[lost - (lost > helper)]]

    return Regenerating(n, k, n - 1, n - 1, 1, outer[held], sends)
