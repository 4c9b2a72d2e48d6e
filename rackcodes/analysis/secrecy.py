"""Whether a placement or a repair keeps a secure code's promise, by rank.

The keys hide the data from any e of the code's own racks. So a real rack may learn the span of one
of those, its share, and no more: however long the store runs, any e real racks then know no more
than e of the code's. Keeping to the share is what makes repairs safe one after another, with no
record of the earlier ones. A code with clusters has its shares, and its listeners, by cluster.

A plain code has no secret, and passes every check.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from rackcodes.code import Code
from rackcodes.errors import require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import left_null_space, matmul
from rackcodes.plan import Cost, Layout, Place, Plan

Held = Mapping[Place, Iterable[int]]
"""Slots of the segment that places hold besides those in a layout, or held before."""


def within_share(code: Code, slots: Iterable[int]) -> bool:
    """Whether one rack may hold the chunks of all these slots."""
    listed = list(slots)
    require(all(0 <= slot < code.slots for slot in listed), f"the code has {code.slots} slots")
    return not code.key_symbols or _in_one_share(code, code.rows(listed))


def placement_is_safe(code: Code, layout: Layout, held: Held | None = None) -> bool:
    """Whether no rack has more than its share, with each slot in its place."""
    return plan_is_safe(code, Plan(()), layout, held)


def plan_is_safe(code: Code, plan: Plan, layout: Layout, held: Held | None = None) -> bool:
    """Whether no rack has more than its share after the nodes have run `plan` among themselves.

    A rack knows what it holds, the rebuilt chunks included, and all that is sent to its nodes.
    """
    require(len(layout) == code.slots, f"a layout of {code.name} has {code.slots} places")
    if not code.key_symbols:
        return True

    def listener(place: Place) -> int:
        return place.cluster if code.clusters else place.rack

    known: dict[int, list[Matrix]] = defaultdict(list)
    for slot, place in enumerate(layout):
        known[listener(place)].append(code.rows([slot]))
    for place, slots in (held or {}).items():
        known[listener(place)].append(code.rows(slots))
    results = code.results(plan)
    for step in plan.steps:
        known[listener(layout[step.slot])] += (results[source] for source in step.inputs)
    return all(_in_one_share(code, np.vstack(rows)) for rows in known.values())


def cost_in_secret(code: Code, plan: Plan, layout: Layout) -> Cost:
    """What `plan` costs where no rack may learn more than its share.

    One that is not safe runs outside every rack and cluster, on whole chunks.
    """
    if plan_is_safe(code, plan, layout):
        return plan.cost(layout)
    fetched = len(plan.helpers) * code.alpha
    moved = fetched + len(plan.roots) * code.alpha
    several = len({place.cluster for place in layout}) > 1
    return Cost(moved if several else 0, moved, in_rack=0, disk_reads=fetched)


def _in_one_share(code: Code, rows: Matrix) -> bool:
    return any(not matmul(rows, unseen).any() for unseen in _unseen_by_shares(code))


@lru_cache(maxsize=64)
def _unseen_by_shares(code: Code) -> tuple[Matrix, ...]:
    """For each share, the columns that it is blind to. A row is in its span if it is blind too."""
    groups = code.clusters or tuple((rack,) for rack in range(len(code.racks)))
    shares = (code.rows(slot for rack in racks for slot in code.racks[rack]) for racks in groups)
    return tuple(left_null_space(share.T).T for share in shares)
