"""The sets of slots from which a code promises to decode, or to repair a slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

Slots = tuple[int, ...]


@dataclass(frozen=True)
class Quorum:
    """Any `nodes` slots of each of any `take` blocks. "Any k nodes" has one block of all slots.

    A block is the papers' word: a rack or a cluster of the code's own shape. It is given as its
    sub-blocks, and `nodes` slots come from each. Only relaxed BFR codes have several in a block.
    """

    blocks: tuple[tuple[Slots, ...], ...]
    take: int
    nodes: int

    @classmethod
    def over(cls, blocks: Sequence[Slots], take: int, nodes: int) -> "Quorum":
        return cls(tuple((block,) for block in blocks), take, nodes)

    @classmethod
    def any_of(cls, slots: Sequence[int], count: int) -> "Quorum":
        return cls.over([tuple(slots)], 1, count)

    @property
    def slots(self) -> Slots:
        """Every slot that may be chosen, block by block."""
        return tuple(slot for block in self.blocks for group in block for slot in group)

    @property
    def size(self) -> int:
        """The slots in each of the sets."""
        return self.take * len(self.blocks[0]) * self.nodes

    def fits(self, slots: int) -> bool:
        """Whether it is well formed, for a code of that many slots."""
        return (
            1 <= self.take <= len(self.blocks)
            and len({len(block) for block in self.blocks}) == 1
            and all(1 <= self.nodes <= len(group) for block in self.blocks for group in block)
            and len(set(self.slots) & set(range(slots))) == len(self.slots) > 0
        )

    def choose(self, preferred: Sequence[int]) -> Slots | None:
        """The set that comes earliest in `preferred`, in that order; None if none lies in it."""
        position = {slot: at for at, slot in enumerate(dict.fromkeys(preferred))}
        complete = []
        for block in self.blocks:
            groups = [sorted(position[s] for s in group if s in position) for group in block]
            if all(len(group) >= self.nodes for group in groups):
                complete.append([at for group in groups for at in group[: self.nodes]])
        if len(complete) < self.take:
            return None
        chosen = {at for block in sorted(complete, key=max)[: self.take] for at in block}
        return tuple(slot for slot, at in position.items() if at in chosen)

    def outlasts(self, groups: Sequence[frozenset[int]]) -> int:
        """A number of these groups, the only slots present, whose loss always leaves a set.

        To spoil a block takes so many lost slots, and a group holds only so many and reaches only
        so many blocks. It is -1 if no set is present.
        """
        present = frozenset[int]().union(*groups)
        margins = [
            min(len(present.intersection(group)) for group in block) - self.nodes + 1
            for block in self.blocks
        ]
        whole = sorted(margin for margin in margins if margin > 0)
        spare_blocks = len(whole) - self.take
        if spare_blocks < 0:
            return -1
        block_of = {
            slot: at for at, block in enumerate(self.blocks) for group in block for slot in group
        }
        reach = [len({block_of[slot] for slot in group if slot in block_of}) for group in groups]
        return max(
            _most_within([len(group) for group in groups], sum(whole[: spare_blocks + 1]) - 1),
            _most_within(reach, spare_blocks),
        )


def _most_within(weights: Sequence[int], limit: int) -> int:
    """How many of any of these weights add up to `limit` at most."""
    return len([total for total in accumulate(sorted(weights, reverse=True)) if total <= limit])
