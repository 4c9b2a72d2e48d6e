"""Repair of several slots, one after another by table or rule, where rebuilt ones help the rest."""

from fractions import Fraction
from itertools import chain

import numpy as np

from rackcodes.code import Code
from rackcodes.gf.linalg import block_diagonal, identity, matmul
from rackcodes.plan import Cost, Layout, Plan, Step
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.general import plan_by_rank


def join_table_plans(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout, limit: Cost
) -> Plan | None:
    """One plan for all of `lost`, or None if it would cost more than `limit`.

    Where no table plan or rule has its helpers, the general planner rebuilds one slot, which
    often lets them do the others.
    """
    entries = [plan for plan in code.plans if plan.targets <= lost]
    if not entries:
        return None
    entries.sort(key=lambda plan: _preference(plan, lost, layout))
    roots: dict[int, Step] = {}
    while remaining := lost.difference(roots):
        usable = available.union(roots)
        ready = (plan for plan in entries if plan.targets <= remaining and plan.helpers <= usable)
        by_rule = (plan_by_rule(code, slot, usable, layout) for slot in sorted(remaining))
        plan = next(filter(None, chain(ready, by_rule)), None)
        plan = plan or plan_by_rank(code, frozenset([min(remaining)]), usable, layout)
        roots |= {root.slot: root for root in _fed_from(roots, plan, code.alpha)}
        joined = Plan(tuple(roots.values()))
        if joined.cost(layout) > limit:
            return None
    return joined


def _preference(plan: Plan, lost: frozenset[int], layout: Layout) -> tuple[Fraction | int, ...]:
    """Cheapest per slot first; then the plans that wait for the fewest other repairs."""
    per_slot = (Fraction(part, len(plan.roots)) for part in plan.cost(layout))
    return *per_slot, len(plan.helpers & lost)


def _fed_from(rebuilt: dict[int, Step], plan: Plan, alpha: int) -> list[Step]:
    """The roots of `plan`, with each read at a rebuilt slot taken from that slot's root."""
    made: dict[Step, Step] = {}
    for step in plan.steps:
        inputs = tuple(made[source] for source in step.inputs)
        if step.reads and step.slot in rebuilt:
            fetched = identity(sum(source.width for source in inputs))
            picks = block_diagonal([identity(alpha)[list(step.reads)], fetched])
            matrix = picks if step.matrix is None else matmul(step.matrix, picks)
            plain = np.array_equal(matrix, identity(matrix.shape[1]))
            made[step] = Step(
                step.slot, (), (rebuilt[step.slot], *inputs), None if plain else matrix
            )
        else:
            made[step] = Step(step.slot, step.reads, inputs, step.matrix)
    return [made[root] for root in plan.roots]
