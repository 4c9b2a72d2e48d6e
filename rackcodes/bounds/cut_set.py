"""The cut-set sum, of which every paper's bound on the file size is a case."""

from collections import Counter
from fractions import Fraction

from rackcodes.errors import require

Amount = int | Fraction
Cut = tuple[int, ...]
"""For each node that is read, how many of its helpers lie on the source's side of the cut."""


def cut_value(cut: Cut, alpha: Amount, beta: Amount) -> Fraction:
    """Σ min(α, links·β): each node adds what it stores or what it was sent, whichever is less."""
    return Fraction(sum(nodes * min(alpha, links * beta) for links, nodes in Counter(cut).items()))


def regenerating_cut(k: int, d: int) -> Cut:
    """The cut of a regenerating code, in which any k nodes decode and any d repair."""
    require(1 <= k <= d, f"a regenerating code needs 1 ≤ k ≤ d, not k={k}, d={d}")
    return tuple(range(d, d - k, -1))
