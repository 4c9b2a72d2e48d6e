"""What a code will cost and survive as the store lays it over a topology."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from coordinator.cluster.clusters import clusters_survived_in
from rackcodes.analysis.secrecy import cost_in_secret
from rackcodes.analysis.survival import Survival, losses_survived
from rackcodes.code import Code
from rackcodes.figures import preset_figures
from rackcodes.layout.shape import lay_out
from rackcodes.plan import Plan
from rackcodes.registry import build_code, shortest_form
from rackcodes.repair.planner import plan_repair
from rackstore.lab.spread import typical_layout
from services.config.topology import Topology

PROOF_BUDGET = 25_000
"""For each count of losses survived. Past it, the count is a proven lower bound."""

_Slots = tuple[int, ...]


@dataclass(frozen=True)
class RepairCost:
    """Bytes per rebuilt byte, over all the segments of a lost node or rack."""

    cross_rack: float
    cross_cluster: float
    disk_reads: float
    uplink: float
    """Through the busiest rack's uplink, in one direction."""


class Prediction:
    """Each figure is worked out when it is first asked for, so a search can give up early."""

    def __init__(self, spec: str, topology: Topology) -> None:
        self.name = shortest_form(spec)
        self.topology = topology
        self._preset = next((each for each in preset_figures() if each.name == self.name), None)
        self.overhead = (self._preset or build_code(self.name)).overhead

    @cached_property
    def code(self) -> Code:
        """As a bucket would have it. Raises `DoesNotFit`."""
        return lay_out(build_code(self.name), self.topology.shape)

    @cached_property
    def nodes(self) -> Survival:
        """Functional repair may lose what the first generator survives beyond its rule."""
        code = build_code(self.name)
        if self._preset:
            found = Survival(self._preset.nodes_survived, self._preset.survival_exact)
        else:
            slots = [frozenset([slot]) for slot in range(code.slots)]
            found = losses_survived(code, slots, PROOF_BUDGET)
        if code.functional and code.functional.nodes_survived < found.count:
            return Survival(code.functional.nodes_survived, exact=False)
        return found

    @cached_property
    def racks(self) -> Survival:
        if len(self.code.racks) == self.code.slots:
            return self.nodes
        return losses_survived(self.code, list(map(frozenset, self.code.racks)), PROOF_BUDGET)

    @cached_property
    def clusters(self) -> int:
        return clusters_survived_in(self.code, self.topology.shape, self.racks.count)

    @property
    def read_bytes(self) -> float:
        """Fetched per byte of a whole segment, decoded or not: the data, and any keys."""
        return 1 + self.code.key_symbols / self.code.data_symbols

    @cached_property
    def node_repair(self) -> RepairCost | None:
        """None if the loss of a node can be fatal."""
        if self.nodes.count < 1:
            return None
        return self._mean_cost([(slot,) for slot in range(self.code.slots)])

    @cached_property
    def rack_repair(self) -> RepairCost | None:
        """None if the loss of a rack can be fatal."""
        if len(self.code.racks) == self.code.slots:
            return self.node_repair
        return self._mean_cost(self.code.racks) if self.racks.count >= 1 else None

    def _mean_cost(self, losses: Sequence[_Slots]) -> RepairCost:
        """A node holds every slot equally often. One loss of each kind is planned, for them all."""
        code, layout = self.code, typical_layout(self.code, self.topology)
        in_cluster = Counter(place.cluster for place in layout)
        in_rack = Counter(place.rack for place in layout)
        mds = code.alpha == 1 and self.nodes.count == code.slots - code.data_symbols

        def kind(lost: _Slots) -> Hashable:
            place = layout[lost[0]]
            where = in_cluster[place.cluster], in_rack[place.rack]
            if mds or code.functional:
                return where
            table = code.plans_for(*lost)
            return (where, min(plan.cost(layout) for plan in table)) if table else lost

        examples: dict[Hashable, _Slots] = {}
        weights = Counter(examples.setdefault(kind(lost), lost) for lost in losses)
        everyone = frozenset(range(code.slots))
        plans = {
            plan_repair(code, frozenset(lost), everyone.difference(lost), layout): weight
            for lost, weight in weights.items()
        }

        def per_byte(symbols: Callable[[Plan], int]) -> float:
            total = sum(symbols(plan) * weight for plan, weight in plans.items())
            return total / (code.slots * code.alpha)

        def into_home_rack(plan: Plan) -> int:
            home = layout[plan.roots[0].slot].rack
            inside = (step for step in plan.steps if layout[step.slot].rack == home)
            return sum(
                s.width for step in inside for s in step.inputs if layout[s.slot].rack != home
            )

        costs = {plan: cost_in_secret(code, plan, layout) for plan in plans}
        cross_rack = per_byte(lambda plan: costs[plan].cross_rack)
        helping_racks = max(len(self.topology.racks) - 1, 1)
        return RepairCost(
            cross_rack=cross_rack,
            cross_cluster=per_byte(lambda plan: costs[plan].cross_cluster),
            disk_reads=per_byte(lambda plan: costs[plan].disk_reads),
            uplink=max(per_byte(into_home_rack), cross_rack / helping_racks),
        )
