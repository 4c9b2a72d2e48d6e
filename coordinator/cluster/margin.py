"""How many more losses the weakest of many segments survives, at a bounded cost.

Proving a count for one segment can take a second, and segments on stand-ins all lie differently.
So most are settled by arithmetic, and few get a long search. The result is never too high.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rackcodes.analysis.survival import losses_survived
from rackcodes.code import Code

LONG_SEARCHES = 4
LONG_BUDGET, SHORT_BUDGET = 10_000, 200


class Spread(NamedTuple):
    """One segment's chunks over nodes, or over racks."""

    floor: int
    """It is known to survive this many losses; below 0, nothing is known."""
    code: Code
    groups: tuple[frozenset[int], ...]


def spread(
    code: Code,
    survived: int,
    units: Iterable[Sequence[int]],
    domains: Sequence[str | None],
    homes: Sequence[str],
) -> Spread:
    """`domains` has each slot's node or rack, or None if it is out of reach.

    At home, each of `units` has a domain to itself and any `survived` of them may be lost. At
    worst, a unit that is not all at home is one of those losses.
    """
    groups = defaultdict(list)
    for slot, domain in enumerate(domains):
        if domain is not None:
            groups[domain].append(slot)
    disturbed = sum(any(domains[slot] != homes[slot] for slot in unit) for unit in units)
    return Spread(survived - disturbed, code, tuple(map(frozenset, groups.values())))


def weakest(spreads: Sequence[Spread], at_most: int) -> tuple[int, int]:
    """The losses that all survive, and how many of them cannot be read even now."""
    least, unreadable = max(0, at_most), 0
    counts: dict[Spread, int] = {}
    for each in sorted(spreads, key=lambda each: each.floor):
        if each.floor >= least:
            break
        if each not in counts:
            budget = LONG_BUDGET if len(counts) < LONG_SEARCHES else SHORT_BUDGET
            counts[each] = max(each.floor, losses_survived(each.code, each.groups, budget).count)
        unreadable += counts[each] < 0
        least = max(0, min(least, counts[each]))
    return least, unreadable
