"""The yearly chance that a segment is lost or unreadable, by a Markov chain.

A state is how many of the segment's racks and nodes are down. Each fails at a constant rate and
returns after an exponential time, independently of the others; a rack takes all its nodes with
it, which is the correlation. A further failure is fatal with the chance that the code's fatal
fractions give, since the losses so far were not. The chain is solved, not simulated, so chances
of 10⁻³⁰ come out as well as those of 10⁻³.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb, expm1
from typing import NamedTuple

import numpy as np

from rackcodes.analysis.fatal_fractions import FatalFractions, Table
from rackcodes.errors import require


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    """With `low`, the 95% interval that sampling leaves, with the assumptions taken as true."""


class Failures(NamedTuple):
    """What befalls each node, or each rack."""

    per_year: float
    years_down: float
    """The mean time until it is whole again."""

    @property
    def share_down(self) -> float:
        return self.per_year * self.years_down / (1 + self.per_year * self.years_down)

    def together_with(self, other: "Failures") -> "Failures":
        """Both kinds as one, as frequent and as long in all."""
        rate = self.per_year + other.per_year
        down = self.per_year * self.years_down + other.per_year * other.years_down
        return Failures(rate, down / rate) if rate else self


@dataclass(frozen=True)
class Durability:
    """Of one segment."""

    loss_per_year: Estimate
    """The chance of losing it within a year, and so the share of all data lost in a mean year."""
    outage_per_year: Estimate
    """The chance that it is unreadable at some time in a year."""
    unavailability: Estimate
    """The share of the time for which it is unreadable."""


def durability(
    fatal: FatalFractions, nodes: Failures, rack_losses: Failures, rack_outages: Failures
) -> Durability:
    """A lost rack has to be rebuilt. After an outage, a rack returns with its data."""
    for each in (nodes, rack_losses, rack_outages):
        require(each.per_year >= 0 and each.years_down > 0, "failures need a rate and a duration")
    away = rack_losses.together_with(rack_outages)

    def estimate(figure: Callable[[Table], float]) -> Estimate:
        value, low, high = map(figure, (fatal.value, fatal.low, fatal.high))
        return Estimate(value, min(low, value), max(high, value))

    def yearly(racks: Failures) -> Estimate:
        return estimate(lambda table: -expm1(-_fatal_rate(fatal, table, nodes, racks)))

    down = np.outer(_binomial(fatal.racks, away), _binomial(fatal.slots, nodes))
    unreadable = estimate(lambda table: float((down * extended(table, down.shape)).sum()))
    return Durability(yearly(rack_losses), yearly(away), unreadable)


def extended(table: Table, shape: tuple[int, ...]) -> Table:
    """A table of fatal fractions with the ones beyond its edges written out."""
    whole = np.ones(shape)
    whole[: table.shape[0], : table.shape[1]] = table
    return whole


def _fatal_rate(fatal: FatalFractions, table: Table, nodes: Failures, racks: Failures) -> float:
    """One over the mean years from a whole segment to a fatal loss."""
    share = extended(table, (table.shape[0] + 1, table.shape[1] + 1)).tolist()
    states = {(i, j): at for at, (i, j) in enumerate(np.argwhere(table < 1).tolist())}
    rates, dying = np.zeros((len(states), len(states))), np.zeros(len(states))
    for (i, j), at in states.items():
        for after, rate in (
            ((i + 1, j), (fatal.racks - i) * racks.per_year),
            ((i, j + 1), (fatal.slots - j) * nodes.per_year),
        ):
            ends = (share[after[0]][after[1]] - share[i][j]) / (1 - share[i][j])
            dying[at] += rate * ends
            if after in states:
                rates[at, states[after]] = rate * (1 - ends)
        if i:
            rates[at, states[i - 1, j]] = i / racks.years_down
        if j:
            rates[at, states[i, j - 1]] = j / nodes.years_down
    return _absorption_rate(rates, dying)


def _absorption_rate(rates: Table, dying: Table) -> float:
    """From state 0. States are folded into the earlier ones with no subtraction, as Grassmann,
    Taksar and Heyman do; a general solver would lose rates this far apart to rounding.
    """
    time = np.ones(len(dying))
    for last in range(len(dying) - 1, 0, -1):
        visits = rates[:last, last] / (rates[last, :last].sum() + dying[last])
        rates[:last, :last] += visits[:, None] * rates[last, :last]
        dying[:last] += visits * dying[last]
        time[:last] += visits * time[last]
    return float(dying[0] / time[0])


def _binomial(count: int, failures: Failures) -> list[float]:
    p = failures.share_down
    return [comb(count, down) * p**down * (1 - p) ** (count - down) for down in range(count + 1)]
