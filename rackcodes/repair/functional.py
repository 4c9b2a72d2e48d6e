"""Functional repair: a lost chunk is replaced by a different one that serves as well.

The coefficients are drawn from the generator's content and the lost slots, so that everyone plans
the same repair. The new generator is checked by rank before the plan is handed out.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np

from rackcodes.analysis.survival import decodes, losses_survived
from rackcodes.code import Code, Floor, Functional
from rackcodes.errors import CodeError, require
from rackcodes.gf.draw import draw
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, matmul, rank
from rackcodes.plan import Layout, Plan, Step
from rackcodes.repair.assemble import send, sum_at, yields
from rackcodes.repair.summing import summed

DRAWS = 12
_STRICT_DRAWS = 4
_NODE_CHECK_BUDGET = 5000


def plan_functional(
    code: Code, lost: frozenset[int], available: frozenset[int], layout: Layout | None = None
) -> Plan | None:
    """A checked plan with `code_after`, or None if the loss needs exact repair.

    That is so if the code has no functional repair, helpers are missing, or no draw passes.
    """
    rule = code.functional
    if rule is None or not lost:
        return None
    layout = layout or code.layout
    seed = hashlib.sha256(code.generator.tobytes()).hexdigest()
    for attempt in range(DRAWS):
        plan = _draw_plan(code, rule, lost, available - lost, layout, f"{seed}/{attempt}")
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
            plan = _draw_plan(now, rule, lost, everything - lost, code.layout, label)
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


def _draw_plan(
    code: Code,
    rule: Functional,
    lost: frozenset[int],
    available: frozenset[int],
    layout: Layout,
    label: str,
) -> Plan | None:
    """An unchecked plan, or None if some lost slot has too few helpers."""
    roots = []
    generator = code.generator.copy()
    for slot in sorted(lost):
        helpers = _helpers(rule, slot, available, layout, f"{label}/{slot}/helpers")
        if helpers is None:
            return None
        make = _through_sums if rule.of_sums else _at_random
        roots.append(make(rule, code.alpha, slot, *helpers, f"{label}/{slot}"))
        rows = yields(code.generator, code.alpha, roots[-1])
        generator[slot * code.alpha : (slot + 1) * code.alpha] = rows
    # The table and the rules describe the old chunks, so they go with them.
    return Plan(tuple(roots), replace(code, generator=generator, plans=(), rules=()))


def _helpers(
    rule: Functional, lost: int, available: frozenset[int], layout: Layout, label: str
) -> tuple[list[int], list[list[int]]] | None:
    """The slots that help in the lost slot's group, and in each other. Near first, then by lot."""
    lots = draw(label, 1, len(layout))[0].tolist()
    here = layout[lost]

    def order(slot: int) -> tuple[bool, bool, int]:
        return layout[slot].cluster != here.cluster, layout[slot].rack != here.rack, lots[slot]

    mates: list[int] = []
    groups = []
    for group in rule.groups:
        usable = sorted(available.intersection(group), key=lambda slot: (order(slot), slot))
        if lost in group:
            mates = usable[: rule.local_nodes]
        elif len(usable) >= rule.helper_nodes:
            groups.append(usable[: rule.helper_nodes])
    if len(mates) < rule.local_nodes or len(groups) < rule.helper_groups:
        return None
    return mates, sorted(groups, key=lambda slots: order(slots[0]))[: rule.helper_groups]


def _through_sums(
    rule: Functional,
    alpha: int,
    lost: int,
    mates: Sequence[int],
    groups: Sequence[Sequence[int]],
    label: str,
) -> Step:
    """Construction 5.5: regenerate the group's sum from other sums, then take the mates out."""
    remote = [
        sum_at(slots[0], dict.fromkeys(slots, draw(f"{label}/{slots[0]}", rule.beta, alpha)))
        for slots in groups
    ]
    near = [send(mate, identity(alpha)) for mate in mates]
    new_sum = draw(label, alpha, len(groups) * rule.beta)
    return Step(lost, (), (*remote, *near), np.hstack([new_sum, *[identity(alpha)] * len(near)]))


def _at_random(
    rule: Functional,
    alpha: int,
    lost: int,
    mates: Sequence[int],
    groups: Sequence[Sequence[int]],
    label: str,
) -> Step:
    """Random linear network coding: every node passes on drawn combinations of what it has."""

    def given(slot: int, count: int) -> Matrix:
        return identity(alpha) if count == alpha else draw(f"{label}/{slot}", count, alpha)

    def share(slot: int) -> Matrix:
        mix = draw(f"{label}/{slot}/sum", rule.beta, rule.helper_gamma)
        return matmul(mix, given(slot, rule.helper_gamma))

    inputs = [sum_at(slots[0], {slot: share(slot) for slot in slots}) for slots in groups]
    inputs += [send(mate, given(mate, rule.gamma)) for mate in mates if rule.gamma]
    return Step(lost, (), tuple(inputs), draw(label, alpha, sum(step.width for step in inputs)))
