"""Grouping the slots of a loose code into given racks, so as to survive the most of them.

The search starts from an even spread and swaps or moves slots while that leaves no more sets of
racks whose loss is fatal. It is bounded by work, not by time, so every machine finds the same.
Read groups stay whole, each in one rack, unless splitting them survives more.
"""

import random
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from math import comb

from rackcodes.analysis.survival import decodes, losses_survived
from rackcodes.code import Code
from rackcodes.plan import Plan
from rackcodes.repair.by_rule import plan_by_rule
from rackcodes.repair.general import plan_by_rank
from rackcodes.repair.summing import summed

MAX_CHECKS = 4000
"""The most rank checks in one search."""
PROOF_BUDGET = 100_000
"""The budget of `losses_survived` for the groupings that the search starts from."""
MAX_WORK = 1 << 30
"""The most field operations, roughly, in a search or in replanning a table."""
MAX_REPLANNED_SLOTS = 64
"""A wider code keeps the helpers of its old table, with only their sums moved."""

_Grouping = list[frozenset[int]]


@lru_cache(maxsize=64)
def regroup(code: Code, room: tuple[int, ...], own_shape_fits: bool) -> Code:
    """The code with a rack for each of `room`, the racks' sizes from the largest down.

    It is `code` itself if its own shape fits and survives as many racks.
    """
    groups = _deal(code.slots, room)
    own = [frozenset(rack) for rack in code.racks]
    if len(groups) == code.slots == len(own):
        return code
    survived = losses_survived(code, groups, PROOF_BUDGET).count
    if 1 < len(groups) < code.slots:
        groups, survived = _improve(code, groups, survived, room)
    if together := _by_read_group(code, room):
        as_many = losses_survived(code, together, PROOF_BUDGET).count
        if as_many >= survived:
            groups, survived = together, as_many
    if own_shape_fits and losses_survived(code, own, PROOF_BUDGET).count >= survived:
        return code
    racks = tuple(sorted(tuple(sorted(group)) for group in groups))
    regrouped = replace(code, racks=racks, clusters=(), plans=())
    return replace(regrouped, plans=_table_for(regrouped, code.plans))


def _deal(slots: int, room: tuple[int, ...]) -> _Grouping:
    """Deal the slots round the racks like cards, passing over racks that are full."""
    seats = [rack for turn in range(room[0]) for rack, size in enumerate(room) if turn < size]
    return [
        frozenset(slot for slot in range(slots) if seats[slot] == rack) for rack in range(len(room))
    ]


def _by_read_group(code: Code, room: tuple[int, ...]) -> _Grouping | None:
    """Each read group, and then each slot that is in none, in the emptiest rack with room."""
    if not code.read_groups:
        return None
    others = sorted(set(range(code.slots)).difference(*code.read_groups))
    racks: _Grouping = [frozenset()] * len(room)
    for group in [*sorted(code.read_groups, key=len, reverse=True), *((s,) for s in others)]:
        slots = set(group).difference(*racks)
        fitting = [at for at, size in enumerate(room) if len(racks[at]) + len(slots) <= size]
        if not fitting:
            return None
        racks[min(fitting, key=lambda at: len(racks[at]))] |= slots
    return list(filter(None, racks))


def _improve(
    code: Code, groups: _Grouping, survived: int, room: tuple[int, ...]
) -> tuple[_Grouping, int]:
    everyone = frozenset(range(code.slots))
    checks = min(MAX_CHECKS, MAX_WORK // _elimination_work(code))
    ceiling = _ceiling(code, groups)
    chance = random.Random(0)

    def fatal(grouping: _Grouping) -> int:
        losses = combinations(grouping, survived + 1)
        return sum(not decodes(code, everyone.difference(*loss)) for loss in losses)

    best, trial, fewest = groups, groups, None
    while survived < ceiling and (checks := checks - comb(len(groups), survived + 1)) >= 0:
        count = fatal(trial)
        if count == 0:
            best, groups, survived, fewest = trial, trial, survived + 1, None
            continue
        if fewest is None or count <= fewest:
            groups, fewest = trial, count
        trial = _neighbour(groups, room, chance)
    return best, survived


def _ceiling(code: Code, even: _Grouping) -> int:
    """The most racks that any grouping survives: what the largest leave must hold enough rows."""
    needed = code.generator.shape[1]
    sizes = sorted(map(len, even), reverse=True)
    return max(lost for lost in range(len(sizes)) if sum(sizes[lost:]) * code.alpha >= needed)


def _neighbour(groups: _Grouping, room: tuple[int, ...], chance: random.Random) -> _Grouping:
    """`groups` with one slot moved to a rack that has room, or two slots swapped."""
    source, target = chance.sample(range(len(groups)), 2)
    changing = {chance.choice(sorted(groups[source]))}
    can_move = len(groups[source]) > 1 and len(groups[target]) < room[target]
    if not can_move or chance.random() < 0.75:
        changing.add(chance.choice(sorted(groups[target])))
    return [
        group ^ changing if at in (source, target) else group for at, group in enumerate(groups)
    ]


def _table_for(code: Code, table: tuple[Plan, ...]) -> tuple[Plan, ...]:
    """As many plans for each loss as before, the best of the old ones and of new ones."""
    layout = code.layout
    entries: dict[frozenset[int], list[Plan]] = defaultdict(list)
    for plan in table:
        entries[plan.targets].append(plan)
    replan = (
        code.slots <= MAX_REPLANNED_SLOTS and len(entries) * _elimination_work(code) <= MAX_WORK
    )
    made: list[Plan] = []
    for lost, plans in entries.items():
        count, others = len(plans), frozenset(range(code.slots)) - lost
        nearest = plan_by_rule(code, min(lost), others, layout) if len(lost) == 1 else None
        if nearest and all(plan.helpers != nearest.helpers for plan in plans):
            plans.append(nearest)
        if code.sums_in_racks:
            plans = [summed(plan, layout) for plan in plans]
        if replan and not code.keeps_to_rules:
            plans.append(plan_by_rank(code, lost, others, layout))
        made += sorted(plans, key=lambda plan: plan.cost(layout))[:count]
    return tuple(made)


def _elimination_work(code: Code) -> int:
    return int(code.generator.size * code.generator.shape[1])
