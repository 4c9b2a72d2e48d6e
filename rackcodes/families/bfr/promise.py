"""The sets of slots that a BFR code promises to read or repair from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

from rackcodes.code import Groups

Slots = tuple[int, ...]


@dataclass(frozen=True)
class Promise:
    """Any `nodes` slots of each of any `take` racks. Iterating gives every such set, ascending.

    A rack is given as its sub-blocks, and `nodes` slots come from each of them. Only the relaxed
    codes have more than one in a rack.
    """

    racks: tuple[Groups, ...]
    take: int
    nodes: int

    @classmethod
    def over(cls, racks: Sequence[Slots], take: int, nodes: int) -> "Promise":
        return cls(tuple((rack,) for rack in racks), take, nodes)

    def __iter__(self) -> Iterator[Slots]:
        for racks in combinations(self.racks, self.take):
            for picks in _picks(tuple(chain(*racks)), self.nodes):
                yield tuple(sorted(picks))

    def __contains__(self, slots: Sequence[int]) -> bool:
        given = set(slots)
        counts = [[len(given.intersection(group)) for group in rack] for rack in self.racks]
        used = [rack for rack in counts if any(rack)]
        even = all(count == self.nodes for count in chain(*used))
        return even and len(used) == self.take and sum(chain(*used)) == len(slots)

    def rotation(self, turn: int) -> Slots:
        """One of the sets. Successive turns move on to other racks and other nodes."""
        racks = [self.racks[(turn + at) % len(self.racks)] for at in range(self.take)]
        picks = (
            group[(turn + at) % len(group)] for group in chain(*racks) for at in range(self.nodes)
        )
        return tuple(sorted(picks))


def other_racks(racks: Sequence[Slots], lost: int) -> list[Slots]:
    """The racks but that of `lost`, starting after it, so that first choices spread over all."""
    home = next(index for index, rack in enumerate(racks) if lost in rack)
    return [*racks[home + 1 :], *racks[:home]]


def _picks(groups: Groups, count: int) -> Iterator[Slots]:
    """Every way to take `count` of each group. Unlike `product`, it lists no group's ways first."""
    if not groups:
        yield ()
        return
    for rest in _picks(groups[1:], count):
        for first in combinations(groups[0], count):
            yield first + rest
