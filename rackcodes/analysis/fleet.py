"""The yearly chance that a large store loses any data at all, by simulation.

One segment is seldom lost, but a store has billions, each on racks drawn at random. A trial is
the moment at which a node or a rack fails. It draws how many others are down just then, and takes
the chance that this failure is the last straw for at least one segment. Crowded moments are rare,
so they are drawn more often than they occur and weighted back (importance sampling).

Segments are taken to be lost independently. Where many share the same nodes, as in a small store,
that overstates the chance.
"""

from dataclasses import dataclass
from math import expm1, log

import numpy as np
from numpy.typing import NDArray

from rackcodes.analysis.durability import Estimate, Failures, extended
from rackcodes.analysis.fatal_fractions import Z_95, FatalFractions, Table
from rackcodes.errors import require

TRIALS = 100_000


@dataclass(frozen=True)
class Fleet:
    racks: int
    nodes: int
    segments: float


def any_loss_per_year(
    fatal: FatalFractions, fleet: Fleet, nodes: Failures, racks: Failures, trials: int = TRIALS
) -> Estimate:
    """The interval covers both the fatal fractions' error and the simulation's. It is seeded."""
    require(
        fleet.racks >= fatal.racks and fleet.nodes >= fatal.slots,
        f"the code needs {fatal.slots} nodes in {fatal.racks} racks, "
        f"and {fleet.nodes} nodes fill only {fleet.racks}",
    )
    chance = np.random.RandomState(0)  # Unlike a Generator's, its stream is fixed for good.
    racks_down, rack_weights = _crowds(chance, fleet.racks, racks, fatal.value.shape[0], trials)
    nodes_down, node_weights = _crowds(chance, fleet.nodes, nodes, fatal.value.shape[1], trials)
    rack_counts, rack_at = np.unique(racks_down, return_inverse=True)
    node_counts, node_at = np.unique(nodes_down, return_inverse=True)
    own_racks = _overlap(fleet.racks, rack_counts, fatal.racks)
    own_nodes = _overlap(fleet.nodes, node_counts, fatal.slots)
    other_racks = _overlap(fleet.racks - 1, rack_counts, fatal.racks - 1)
    other_nodes = _overlap(fleet.nodes - 1, node_counts, fatal.slots - 1)

    def simulate(table: Table, errors: float) -> float:
        share = extended(table, (fatal.racks + 1, fatal.slots + 1))
        by_node = own_racks @ np.diff(share, axis=1) @ other_nodes.T * fatal.slots / fleet.nodes
        by_rack = other_racks @ np.diff(share, axis=0) @ own_nodes.T * fatal.racks / fleet.racks
        rate = -np.expm1(-fleet.segments * by_node) * fleet.nodes * nodes.per_year
        rate -= np.expm1(-fleet.segments * by_rack) * fleet.racks * racks.per_year
        rates = rate[rack_at, node_at] * rack_weights * node_weights
        return -expm1(-max(rates.mean() + errors * rates.std() / trials**0.5, 0))

    value = simulate(fatal.value, 0)
    low, high = simulate(fatal.low, -Z_95), simulate(fatal.high, Z_95)
    return Estimate(value, min(low, value), max(high, value))


def _crowds(
    chance: np.random.RandomState, count: int, failures: Failures, harmful: int, trials: int
) -> tuple[NDArray[np.int64], Table]:
    """How many of `count` are down besides the one that fails, and each draw's weight."""
    true = min(failures.share_down, 1 - 1e-9)
    if not true:
        return np.zeros(trials, dtype=np.int64), np.ones(trials)
    drawn = max(true, min(harmful / 2 / count, 0.5))
    down = chance.binomial(count - 1, drawn, trials).astype(np.int64)
    odds = down * log(true / drawn) + (count - 1 - down) * log((1 - true) / (1 - drawn))
    return down, np.exp(odds)


def _overlap(total: int, down: NDArray[np.int64], taken: int) -> Table:
    """For each count in `down`: the chance that 0, 1, … of `taken` random ones are among them."""
    chances = np.zeros((len(down), taken + 1))
    chances[:, 0] = 1
    for drawn in range(taken):
        hit = np.clip((down[:, None] - np.arange(taken + 1)) / (total - drawn), 0, 1)
        moved = chances * hit
        chances *= 1 - hit
        chances[:, 1:] += moved[:, :-1]
    return chances
