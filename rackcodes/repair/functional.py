"""Functional repair: a lost chunk is replaced by a different one that serves as well.

The coefficients are drawn from the generator's content and the lost slots, so that everyone plans
the same repair. The new generator is checked by rank before the plan is handed out.
"""

import hashlib
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations

from rackcodes.analysis.survival import decodes, losses_survived
from rackcodes.code import Code, Floor, Functional
from rackcodes.errors import CodeError, require
from rackcodes.gf.draw import draw
from rackcodes.gf.linalg import rank
from rackcodes.plan import Layout, Plan
from rackcodes.repair.functional_draws import draw_plan
from rackcodes.repair.summing import summed

DRAWS = 12
_STRICT_DRAWS = 4
_NODE_CHECK_BUDGET = 5000


def plan_functional(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout | None = None
) -> Plan | None:
    """A checked plan with `code_after`, or None if the loss needs exact repair.

    That is so if the code has no functional repair, helpers are missing, or no draw passes. A
    whole group is also rebuilt exactly for as long as the table has a plan for it.
    """
    rule = code.functional
    if rule is None or not lost:
        return None
    if len(lost) > 1 and any(plan.helpers <= available for plan in code.plans_for(*lost)):
        return None
    layout = layout or code.layout
    seed = hashlib.sha256(code.generator.tobytes()).hexdigest()
    for attempt in range(DRAWS):
        plan = draw_plan(code, rule, lost, available - lost, layout, f"{seed}/{attempt}")
        if plan is None:
            return None
        # The first draws must also keep whatever the code survives beyond its rule.
        nodes = max(rule.nodes_survived, nodes_proven(code) if attempt < _STRICT_DRAWS else 0)
        after = plan.code_after
        if after and _holds_floors(after, rule, lost) and nodes_proven(after) >= nodes:
            return min(plan, summed(plan, layout), key=lambda each: each.cost(layout))
    return None


def nodes_proven(code: Code) -> int:
    """The node losses that a check quick enough for every repair shows the code to survive."""
    nodes = [frozenset([slot]) for slot in range(code.slots)]
    return losses_survived(code, nodes, _NODE_CHECK_BUDGET).count


def decay(code: Code, repairs: int, trials: int = 20) -> list[Fraction]:
    """The chance that k groups decode, after 0, 1, … `repairs` unchecked repairs of drawn slots.

    This is the experiment of Fig. 3 of Prakash, Abdrashitov and Médard, over GF(256).
    """
    rule = code.functional
    if rule is None:
        raise CodeError(f"{code.name} has no functional repair")
    require(repairs >= 0 and trials > 0, "the experiment needs repairs ≥ 0 and trials ≥ 1")
    readers = list(_patterns(rule, max(rule.floors)))
    everything = frozenset(range(code.slots))
    successes = [0] * (repairs + 1)
    for trial in range(trials):
        now = code
        for done in range(repairs + 1):
            successes[done] += sum(decodes(now, slots) for slots in readers)
            label = f"decay/{trial}/{done}"
            lost = frozenset([int(draw(label, 1, code.slots).argmax())])
            plan = draw_plan(now, rule, lost, everything - lost, code.layout, label)
            if plan is None or plan.code_after is None:
                raise CodeError(f"{code.name} has too few helpers for a functional repair")
            now = plan.code_after
    return [Fraction(count, trials * len(readers)) for count in successes]


def _holds_floors(code: Code, rule: Functional, changed: frozenset[int]) -> bool:
    return all(
        rank(code.rows(slots)) >= floor.rank
        for floor in rule.floors
        for slots in _patterns(rule, floor)
        if slots & changed
    )


def _patterns(rule: Functional, floor: Floor) -> Iterator[frozenset[int]]:
    for groups in combinations(rule.groups, floor.groups):
        whole = frozenset[int]().union(*groups)
        if not floor.nodes:
            yield whole
            continue
        for other in rule.groups:
            if other not in groups:
                yield from map(whole.union, combinations(other, floor.nodes))
