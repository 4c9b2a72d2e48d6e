"""From an operator's assumptions and a code's repair costs to repair times and chances of loss."""

from dataclasses import dataclass
from functools import cached_property

from rackcodes.analysis.durability import Durability, Estimate, Failures, durability
from rackcodes.analysis.fatal_fractions import SAMPLES, FatalFractions, fatal_fractions
from rackcodes.analysis.fleet import TRIALS, Fleet, any_loss_per_year
from rackstore.lab.prediction import Prediction, RepairCost

YEAR_SECONDS = 365.25 * 86400
SEGMENT_BYTES = 16 * 1024 * 1024


@dataclass(frozen=True)
class Assumptions:
    node_bytes: int
    """What each node holds."""
    uplink_rate: float
    """Bytes per second that repair may use of a rack's uplink, in each direction."""
    disk_rate: float
    """Bytes per second that a node writes."""
    grace_seconds: float
    """From a loss until its repair starts."""
    node_losses_per_year: float
    rack_losses_per_year: float
    rack_outages_per_year: float
    outage_seconds: float


@dataclass(frozen=True)
class Risk:
    code: Prediction
    assumed: Assumptions
    samples: int = SAMPLES

    @cached_property
    def node_repair_seconds(self) -> float | None:
        return self._seconds(self.code.node_repair, 1)

    @cached_property
    def rack_repair_seconds(self) -> float | None:
        return self._seconds(self.code.rack_repair, self._nodes_per_rack)

    @cached_property
    def durability(self) -> Durability:
        assumed = self.assumed
        outages = Failures(assumed.rack_outages_per_year, assumed.outage_seconds / YEAR_SECONDS)
        return durability(self._fatal, *self._losses, outages)

    def any_loss_per_year(self, nodes: int, trials: int = TRIALS) -> Estimate:
        """In a store of that many nodes, as full as assumed, in racks of this topology's size."""
        segments = nodes * self.assumed.node_bytes / self.code.overhead / SEGMENT_BYTES
        fleet = Fleet(round(nodes / self._nodes_per_rack), nodes, max(segments, 1))
        return any_loss_per_year(self._fatal, fleet, *self._losses, trials)

    def _seconds(self, cost: RepairCost | None, nodes: float) -> float | None:
        """The slower of the uplink, which the lost nodes share, and each one's own disk."""
        if cost is None:
            return None
        per_byte = max(nodes * cost.uplink / self.assumed.uplink_rate, 1 / self.assumed.disk_rate)
        return self.assumed.node_bytes * per_byte

    @property
    def _nodes_per_rack(self) -> float:
        return len(self.code.topology.nodes) / len(self.code.topology.racks)

    @cached_property
    def _fatal(self) -> FatalFractions:
        return fatal_fractions(self.code.code, self.code.racks, self.code.nodes, self.samples)

    @property
    def _losses(self) -> tuple[Failures, Failures]:
        """Of nodes and of racks. Where a loss can be fatal, the others take a full decode each."""
        assumed, code = self.assumed, self.code.code
        decoding = code.slots / code.overhead * assumed.node_bytes / assumed.uplink_rate
        node = self.node_repair_seconds or decoding
        rack = self.rack_repair_seconds or decoding
        return (
            Failures(assumed.node_losses_per_year, (assumed.grace_seconds + node) / YEAR_SECONDS),
            Failures(assumed.rack_losses_per_year, (assumed.grace_seconds + rack) / YEAR_SECONDS),
        )
