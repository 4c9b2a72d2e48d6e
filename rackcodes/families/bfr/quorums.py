"""The quorums of BFR codes: a slot's helpers in their usual order, and every set of one."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations

from rackcodes.code import Groups
from rackcodes.quorum import Quorum, Slots


def other_racks(racks: Sequence[Slots], lost: int) -> list[Slots]:
    """The racks but that of `lost`, starting after it, so that first choices spread over all."""
    home = next(index for index, rack in enumerate(racks) if lost in rack)
    return [*racks[home + 1 :], *racks[:home]]


def turned(quorum: Quorum, turn: int) -> Quorum:
    """The same sets, with the first choice moved on by `turn` racks and `turn` nodes."""
    blocks = [tuple(_from(group, turn) for group in block) for block in quorum.blocks]
    start = turn % len(blocks)
    return Quorum((*blocks[start:], *blocks[:start]), quorum.take, quorum.nodes)


def every_set(quorum: Quorum) -> Iterator[Slots]:
    for racks in combinations(quorum.blocks, quorum.take):
        for picks in _picks(tuple(chain(*racks)), quorum.nodes):
            yield tuple(sorted(picks))


def _from(group: Slots, turn: int) -> Slots:
    return group[turn % len(group) :] + group[: turn % len(group)]


def _picks(groups: Groups, count: int) -> Iterator[Slots]:
    """Every way to take `count` of each group. Unlike `product`, it lists no group's ways first."""
    if not groups:
        yield ()
        return
    for rest in _picks(groups[1:], count):
        for first in combinations(groups[0], count):
            yield first + rest
