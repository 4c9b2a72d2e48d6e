"""The repair-by-transfer MBR code of Shah, Rashmi, Kumar and Ramchandran.

Each edge of the complete graph on the n nodes carries one symbol of an MDS code, stored at both
of its ends. A lost node gets each symbol back, unchanged, from the other end.
"""

from itertools import combinations
from math import comb

from rackcodes.components.mds import vandermonde
from rackcodes.components.regenerating import Regenerating
from rackcodes.errors import require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, systematic

MAX_NODES = 23
"""The most nodes whose edges fit an MDS code over GF(256)."""


def transfer_mbr(n: int, k: int) -> Regenerating:
    """The [n, k, n−1] code, with α = n−1 and β = 1. It contains the code of every smaller k.

    For even n, an edge has the same position at both of its ends.
    """
    require(1 <= k < n, f"repair by transfer needs 1 ≤ k < n, not n={n}, k={k}")
    require(n <= MAX_NODES, f"repair by transfer needs n ≤ {MAX_NODES} over GF(256), not n={n}")
    edges = {edge: at for at, edge in enumerate(combinations(range(n), 2))}
    outer = vandermonde(range(len(edges)), k * (n - 1) - comb(k, 2))
    ends = [_far_ends(n, node) for node in range(n)]
    held = [edges[min(node, end), max(node, end)] for node in range(n) for end in ends[node]]

    def sends(helper: int, lost: int) -> Matrix:
        return identity(n - 1)[[ends[helper].index(lost)]]

    return Regenerating(n, k, n - 1, n - 1, 1, systematic(outer[held]), sends)


def _far_ends(n: int, node: int) -> list[int]:
    """Whom `node` meets, round by round, in a round-robin tournament of n players."""
    rounds = n if n % 2 else n - 1
    if node == rounds:
        return list(range(rounds))
    ends = [rounds if turn == node else (2 * turn - node) % rounds for turn in range(rounds)]
    return [end for end in ends if end < n]
