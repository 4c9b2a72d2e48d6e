"""Replication: every slot holds the whole segment, and a repair copies it from any other."""

from collections.abc import Iterator

import numpy as np

from rackcodes.code import Code, check_size, even_groups
from rackcodes.errors import require
from rackcodes.family import Family
from rackcodes.plan import Plan, Step
from rackcodes.quorum import Quorum


def build(copies: int = 3) -> Code:
    require(copies >= 1, "replica needs copies ≥ 1")
    check_size(copies, 1)
    plans = tuple(
        Plan((Step(lost, inputs=(Step((lost + offset) % copies, reads=(0,)),)),))
        for lost in range(copies)
        for offset in range(1, min(copies, 3))
    )
    generator = np.ones((copies, 1), dtype=np.uint8)
    slots, one = even_groups(copies, 1), Quorum.any_of(range(copies), 1)
    return Code("replica", generator, 1, slots, plans, loose=True, read_groups=slots, collector=one)


def candidates(_clusters: int, racks: int, nodes_per_rack: int) -> Iterator[str]:
    for copies in range(2, min(racks * nodes_per_rack, 5) + 1):
        yield f"copies={copies}"


FAMILY = Family(
    "replica",
    "Whole copies: the cheapest repair and the dearest storage.",
    build,
    presets={"replica": "copies=3"},
    candidates=candidates,
)
