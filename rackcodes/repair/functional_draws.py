"""The drawn, and as yet unchecked, plans of functional repair: for nodes and for a whole group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rackcodes.code import Code, Functional
from rackcodes.gf.draw import draw
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, matmul
from rackcodes.plan import Layout, Plan, Step
from rackcodes.repair.assemble import hand_out, send, sum_at


def draw_plan(
    code: Code,
    rule: Functional,
    lost: frozenset[int],
    available: frozenset[int],
    layout: Layout,
    label: str,
) -> Plan | None:
    """An unchecked plan, or None if some lost slot has too few helpers."""
    if rule.of_sums and len(lost) > 1 and lost in map(frozenset, rule.groups):
        roots = _whole_group(rule, code.alpha, sorted(lost), available, layout, label)
    else:
        roots = _one_by_one(rule, code.alpha, sorted(lost), available, layout, label)
    if roots is None:
        return None
    results, generator = code.results(Plan(roots)), code.generator.copy()
    for root in roots:
        generator[root.slot * code.alpha : (root.slot + 1) * code.alpha] = results[root]
    # The table and the rules describe the old chunks, so they go with them.
    return Plan(roots, replace(code, generator=generator, plans=(), rules=()))


def _one_by_one(
    rule: Functional,
    alpha: int,
    lost: Sequence[int],
    available: frozenset[int],
    layout: Layout,
    label: str,
) -> tuple[Step, ...] | None:
    roots = []
    for slot in lost:
        mates, groups = _helpers(rule, slot, available, layout, f"{label}/{slot}/helpers")
        if len(mates) < rule.local_nodes or len(groups) < rule.helper_groups:
            return None
        make = _through_sums if rule.of_sums else _at_random
        roots.append(
            make(rule, alpha, slot, mates, groups[: rule.helper_groups], f"{label}/{slot}")
        )
    return tuple(roots)


def _whole_group(
    rule: Functional,
    alpha: int,
    lost: Sequence[int],
    available: frozenset[int],
    layout: Layout,
    label: str,
) -> tuple[Step, ...] | None:
    """Construction 5.5 for a group, with the dβ + (m−1)kα symbols that its exact repair takes.

    The group's sum is regenerated as for one node. Each of k groups also sends (m−1)α drawn
    combinations of all its chunks, which with the sums hold the file. All but one of the new
    chunks are drawn from the whole download, and the last makes up the sum.
    """
    _, groups = _helpers(rule, lost[0], available, layout, f"{label}/helpers")
    k = max(rule.floors).groups
    if len(groups) < max(k, rule.helper_groups):
        return None
    rest = (len(lost) - 1) * alpha
    inputs, of_sum = [], []
    for at, slots in enumerate(groups[: max(k, rule.helper_groups)]):
        beta, more = rule.beta if at < rule.helper_groups else 0, rest if at < k else 0
        summed = draw(f"{label}/{slots[0]}/sum", beta, alpha)
        shares = {s: np.vstack([summed, draw(f"{label}/{s}", more, alpha)]) for s in slots}
        inputs.append(sum_at(slots[0], shares))
        of_sum += [True] * beta + [False] * more
    drawn = draw(f"{label}/chunks", rest, len(of_sum))
    last = np.bitwise_xor.reduce(np.vsplit(drawn, len(lost) - 1))
    last[:, of_sum] ^= draw(f"{label}/sum", alpha, rule.helper_groups * rule.beta)
    return hand_out(Step(lost[0], (), tuple(inputs), np.vstack([drawn, last])), lost)


def _helpers(
    rule: Functional, lost: int, available: frozenset[int], layout: Layout, label: str
) -> tuple[list[int], list[list[int]]]:
    """Who can help in the lost slot's group, and in each other group. Near first, then by lot."""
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
    return mates, sorted(groups, key=lambda slots: order(slots[0]))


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
