"""Which slots serve a read that is confined to some of them, or would rather stay near.

Each function takes slots most preferred first, and gives those to hand to `read_plan`.
"""

from collections.abc import Collection, Sequence

from rackcodes.code import Code
from rackcodes.codec.reading import read_plan
from rackcodes.errors import Unrecoverable, require


def collect_from(code: Code, slots: Sequence[int]) -> tuple[int, ...]:
    """The slots that the paper's data collector takes out of `slots`.

    They are a read group if one is whole, else the earliest set of `code.collector`, else all of
    `slots`. A read plan on them takes independent symbols only, so never more than they store or
    than the segment has. Slots that are no promised set may hold too little for it.
    """
    require(all(0 <= slot < code.slots for slot in slots), f"the code has {code.slots} slots")
    given = tuple(dict.fromkeys(slots))
    whole = [group for group in code.read_groups if set(group) <= set(given)]
    if whole:
        group = min(whole, key=lambda group: max(map(given.index, group)))
        return tuple(slot for slot in given if slot in group)
    return (code.collector.choose(given) if code.collector else None) or given


def stay_near(
    code: Code, wanted: range, slots: Sequence[int], near: Collection[int]
) -> tuple[int, ...]:
    """Those of `slots` that are `near` if they determine the data symbols `wanted`, or else all.

    `read_plan` alone prefers a plain copy, however far, to decoding.
    """
    inside = tuple(slot for slot in slots if slot in near)
    try:
        read_plan(code, wanted, inside)
    except Unrecoverable:
        return tuple(slots)
    return inside
