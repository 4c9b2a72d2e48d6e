"""Choosing the plan for a loss: the code's table and rules first, else the general planner."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rackcodes.code import Code
from rackcodes.errors import require
from rackcodes.plan import Layout, Place, Plan
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.chaining import join_table_plans
from rackcodes.repair.forwarding import plan_by_copying
from rackcodes.repair.functional import plan_functional
from rackcodes.repair.general import plan_by_rank
from rackcodes.repair.summing import summed


def plan_repair(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout | None = None
) -> Plan:
    """One checked plan that rebuilds all of `lost` from slots in `available`.

    Slots in neither set are not used. `layout` says where the slots really lie, by default in
    the code's own shape. Raises `Unrecoverable` if the available slots are not enough.
    """
    lost = frozenset(lost)
    available = frozenset(available) - lost
    layout = code.layout if layout is None else layout
    require(lost, "a repair needs at least one lost slot")
    require(
        all(0 <= slot < code.slots for slot in lost | available),
        f"the slots of {code.name} are 0 to {code.slots - 1}",
    )
    require(len(layout) == code.slots, f"a layout of {code.name} has {code.slots} places")
    return _checked_plan(code, lost, available, _renumbered(layout))


def check_plan(code: Code, plan: Plan, available: frozenset[int]) -> None:
    """Run `plan` on the generator's rows. Raises `CodeError` unless it yields its chunks."""
    wrong = f"a plan for slots {sorted(plan.targets)} of {code.name}"
    require(len(plan.roots) == len(plan.targets), f"{wrong} rebuilds a slot twice")
    require(plan.helpers <= available, f"{wrong} uses a slot that is not available")
    require(
        not any(step.reads and step.slot in plan.targets for step in plan.steps),
        f"{wrong} reads a lost chunk",
    )
    results = code.results(plan)
    after = plan.code_after or code
    require(
        all(np.array_equal(results[root], after.rows([root.slot])) for root in plan.roots),
        f"{wrong} does not yield their chunks",
    )


@lru_cache(maxsize=1024)
def _checked_plan(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout
) -> Plan:
    functional = plan_functional(code, lost, available, layout)
    plan = functional or _exact_plan(code, lost, available, layout)
    require(plan.targets == lost, f"the plan for slots {sorted(lost)} rebuilds other slots")
    check_plan(code, plan, available)
    return plan


def _exact_plan(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout
) -> Plan:
    entries = [plan for plan in code.plans_for(*lost) if plan.helpers <= available]
    own_shape = layout == _renumbered(code.layout)
    if entries and own_shape:
        return _cheapest(entries, layout)
    if len(lost) == 1 and (by_rule := plan_by_rule(code, min(lost), available, layout)):
        entries.append(by_rule)
    if entries:
        entry = _cheapest(entries, layout)
        return entry if own_shape else _adapted(code, entry, available, layout)
    general = plan_by_rank(code, lost, available, layout)
    if len(lost) == 1:
        return general
    copying = plan_by_copying(code, lost, available, layout)
    if copying and code.keeps_to_rules:
        return copying
    joined = join_table_plans(code, lost, available, layout, general.cost(layout))
    return _cheapest([copying, joined, general], layout)


def _adapted(code: Code, entry: Plan, available: frozenset[int], layout: Layout) -> Plan:
    """The best plan where slots lie otherwise than the table assumed.

    It never sends more across racks than `entry`.
    """
    if code.keeps_to_rules:
        return entry
    plans = [entry, plan_by_rank(code, entry.targets, available, layout)]
    if code.sums_in_racks:
        plans.insert(1, summed(entry, layout))
    limit = entry.cost(layout).cross_rack
    return _cheapest([plan for plan in plans if plan.cost(layout).cross_rack <= limit], layout)


def _cheapest(plans: Sequence[Plan | None], layout: Layout) -> Plan:
    """On a tie, the first."""
    return min(filter(None, plans), key=lambda plan: plan.cost(layout))


def _renumbered(layout: Layout) -> Layout:
    """The same layout numbered in order of appearance, so that like placements share plans."""
    clusters: dict[int, int] = {}
    racks: dict[int, int] = {}
    nodes: dict[int, int] = {}
    return tuple(
        Place(
            clusters.setdefault(cluster, len(clusters)),
            racks.setdefault(rack, len(racks)),
            nodes.setdefault(node, len(nodes)),
        )
        for cluster, rack, node in layout
    )
