"""What share of the ways to lose i racks and j nodes is fatal, sampled by rank.

The racks and the nodes are drawn independently, so a lost node may lie in a lost rack. One
sample loses some racks and then every node in a random order. A single elimination on the parity
checks finds the node at which the data is gone, which settles every j at once.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import NDArray

from rackcodes.analysis.survival import Survival, decodes
from rackcodes.code import Code
from rackcodes.errors import require
from rackcodes.gf.field import Matrix
from rackcodes.gf.kernel import reduce_in_place
from rackcodes.gf.linalg import left_null_space

Table = NDArray[np.float64]

SAMPLES = 1000
MIN_SAMPLES = 16
FULLY_SAMPLED_CHECKS = 60
"""A code with more parity checks gets fewer samples for the same work, and wider intervals."""
MOST_RACKS, MOST_NODES = 8, 32
"""More losses at once than these count as fatal, which keeps the widest codes quick."""
Z_95 = 1.96


@dataclass(frozen=True)
class FatalFractions:
    """Tables indexed by [racks lost, nodes lost]. Losses beyond a table's edge are fatal."""

    racks: int
    slots: int
    value: Table
    low: Table
    high: Table
    """With `low`, a 95% interval for each entry. They meet where the entry is proven."""


def fatal_fractions(
    code: Code, racks: Survival, nodes: Survival, samples: int = SAMPLES
) -> FatalFractions:
    """`racks` and `nodes` are what the code is proven to survive. The draws are seeded."""
    require(samples >= 1, "fatal fractions need at least one sample")
    checks = left_null_space(code.generator)
    spare = code.slots - -(-code.data_symbols // code.alpha)
    sizes = sorted(map(len, code.racks))
    most_racks = sum(sum(sizes[:count]) <= spare for count in range(1, len(sizes) + 1))
    i, j = np.ogrid[: min(most_racks, MOST_RACKS) + 1, : min(spare, MOST_NODES) + 1]
    dearer = max(len(checks) / FULLY_SAMPLED_CHECKS, 1) ** 2
    samples = max(int(samples / dearer), min(samples, MIN_SAMPLES))
    chance = np.random.RandomState(0)  # Unlike a Generator's, its stream is fixed for good.
    rack_of = [place.rack for place in code.layout]
    ends = []
    for count in range(i.size):
        gone = chance.rand(samples, len(sizes)).argsort(axis=1)[:, rack_of] < count
        ends.append(_fatal_at(code, checks, gone, chance.rand(samples, code.slots)))
    value = (np.array(ends)[:, :, None] <= j).mean(axis=1)
    low, high = _wilson(value, samples)
    high[(i + j <= racks.count) | (i * sizes[-1] + j <= nodes.count)] = 0
    # A fatal loss that is known to exist counts, even if no sample met it.
    for known, cell, total in (
        (nodes, (0, nodes.count + 1), code.slots),
        (racks, (racks.count + 1, 0), len(sizes)),
    ):
        if known.exact and cell[0] < i.size and cell[1] < j.size:
            for table in (value, low, high):
                table[cell] = max(table[cell], 1 / comb(total, known.count + 1))
    return FatalFractions(len(sizes), code.slots, *map(_never_falling, (value, low, high)))


def _fatal_at(code: Code, checks: Matrix, gone: NDArray[np.bool_], turns: Table) -> Table:
    """For each sample, whose slots in `gone` are lost already: how many nodes it takes to lose
    the data, when they fail in the order of their `turns`.
    """
    lost = np.argsort(turns - gone, axis=1)
    enough = lost[:, : len(checks) // code.alpha + 1]
    columns = (enough[:, :, None] * code.alpha + np.arange(code.alpha)).reshape(len(lost), -1)
    diagonals = np.zeros((len(lost), len(checks) + 1), dtype=np.uint8)
    for diagonal, order in zip(diagonals, columns, strict=True):
        work = checks.take(order, axis=1)
        reduce_in_place(work, len(order))
        diagonal[:-1] = work.diagonal()
    survived = diagonals.argmin(axis=1) // code.alpha  # Up to the first column with no pivot.
    if code.key_symbols:  # What cannot be solved for may be nothing but keys.
        for at, slots in enumerate(lost.tolist()):
            while decodes(code, frozenset(slots[survived[at] + 1 :])):
                survived[at] += 1
    last = np.take_along_axis(turns, lost, axis=1)[np.arange(len(lost)), survived]
    return np.where(survived < gone.sum(axis=1), 0.0, (turns <= last[:, None]).sum(axis=1))


def _wilson(share: Table, samples: int) -> tuple[Table, Table]:
    """Wilson's score interval, which has a width even where no sample was fatal."""
    pull = Z_95**2 / samples
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(share * (1 - share) * pull + pull**2 / 4) / (1 + pull)
    return np.where(share == 0, 0, centre - half), np.where(share == 1, 1, centre + half)


def _never_falling(table: Table) -> Table:
    return np.maximum.accumulate(np.maximum.accumulate(table, axis=0), axis=1)
