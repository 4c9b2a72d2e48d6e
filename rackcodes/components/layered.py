"""The canonical layered code (Layered, Section III): short MDS codes stitched by a design.

The design's points are the nodes. Each block is a parity group: r − m symbols coded into r, one
on each of the block's nodes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rackcodes.components.mds import mds
from rackcodes.designs.design import Design
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, zeros
from rackcodes.quorum import Quorum
from rackcodes.rule import Need, Offer, Rule


@dataclass(frozen=True, eq=False)
class Layers:
    design: Design
    erasures: int
    """m = n − d: the symbols that a parity group may lose."""

    @cached_property
    def dimension(self) -> int:
        """r − m: the inputs of a parity group."""
        return self.design.block_size() - self.erasures

    @cached_property
    def short_code(self) -> Matrix:
        """The r × (r − m) generator of every group. A single parity is the plain sum."""
        if self.erasures == 1:
            return np.vstack([identity(self.dimension), np.ones((1, self.dimension), np.uint8)])
        return mds(self.dimension + self.erasures, self.dimension)

    @cached_property
    def stored(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        """For each slot, its symbols as (position in the group, group). Inputs come first."""
        blocks = self.design.blocks
        return tuple(
            tuple(sorted((blocks[group].index(slot), group) for group in groups))
            for slot, groups in enumerate(self.design.blocks_through)
        )

    @cached_property
    def columns(self) -> dict[tuple[int, int], int]:
        """The column of each input (position, group). They ascend with the symbols on disk."""
        inputs = (entry for slot in self.stored for entry in slot if entry[0] < self.dimension)
        return {entry: column for column, entry in enumerate(inputs)}

    def generator(self) -> Matrix:
        entries = [entry for slot in self.stored for entry in slot]
        generator = zeros(len(entries), len(self.columns))
        for row, (position, group) in zip(generator, entries, strict=True):
            row[[self.columns[j, group] for j in range(self.dimension)]] = self.short_code[position]
        return generator

    def rank_of(self, slots: frozenset[int]) -> int:
        """The rank of these slots' rows. Groups are independent, and each is MDS."""
        return sum(min(len(slots.intersection(b)), self.dimension) for b in self.design.blocks)

    def rule(self, lost: int, degree: int = 1) -> Rule:
        """Repair by transfer: for each lost symbol, r − m others of its group, from any d helpers.

        `degree` is that of the outer code's field, by which it multiplies every symbol.
        """
        n = self.design.points

        def offer(slot: int, group: int) -> Offer:
            symbol = self._symbol_of[slot][group]
            return Offer((slot,), tuple(range(symbol * degree, (symbol + 1) * degree)))

        needs = tuple(
            Need(self.dimension, tuple(offer(s, at) for s in self.design.blocks[at] if s != lost))
            for _, at in self.stored[lost]
        )
        ring = [(lost + offset) % n for offset in range(1, n)]
        return Rule(lost, needs, Quorum.any_of(ring, n - self.erasures))

    @cached_property
    def _symbol_of(self) -> tuple[dict[int, int], ...]:
        """For each slot, where in its chunk each of its groups lies."""
        return tuple({group: at for at, (_, group) in enumerate(slot)} for slot in self.stored)
