"""The canonical layered code (Layered, Section III): short MDS codes stitched by a design.

The design's points are the nodes. Each block is a parity group: r − m symbols coded into r, one
on each of the block's nodes.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rackcodes.components.mds import mds
from rackcodes.designs.design import Design
from rackcodes.errors import require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, inverse, kron, matmul, zeros
from rackcodes.plan import Plan, Step
from rackcodes.repair.helper_load import share_out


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

    def plan(self, lost: int, helpers: Collection[int], degree: int = 1) -> Plan:
        """Repair by transfer from any d helpers, each sending the same number of its symbols.

        `degree` is that of the outer code's field, by which it multiplies every symbol.
        """
        blocks, chosen = self.design.blocks, set(helpers)
        d = self.design.points - self.erasures
        require(
            len(chosen) == d and chosen <= set(range(self.design.points)) - {lost},
            f"a repair takes d = {d} helpers other than the lost slot",
        )
        groups = [group for _, group in self.stored[lost]]
        options = [[slot for slot in blocks[group] if slot in chosen] for group in groups]
        senders = dict(zip(groups, map(sorted, share_out(options, self.dimension)), strict=True))

        inputs = []
        arrival: dict[tuple[int, int], int] = {}
        for helper in sorted(chosen):
            reads: list[int] = []
            for symbol, (_, group) in enumerate(self.stored[helper]):
                if helper in senders.get(group, ()):
                    arrival[helper, group] = len(arrival)
                    reads += range(symbol * degree, (symbol + 1) * degree)
            inputs.append(Step(helper, tuple(reads)))

        matrix = zeros(len(groups), len(arrival))
        for row, (position, group) in zip(matrix, self.stored[lost], strict=True):
            known = tuple(blocks[group].index(helper) for helper in senders[group])
            row[[arrival[h, group] for h in senders[group]]] = self._decoded(known)[position]
        widened = matrix if degree == 1 else kron(matrix, identity(degree))
        return Plan((Step(lost, (), tuple(inputs), widened),))

    @cached_property
    def _decoders(self) -> dict[tuple[int, ...], Matrix]:
        return {}

    def _decoded(self, known: tuple[int, ...]) -> Matrix:
        """Every symbol of a group, in terms of the r − m at these positions."""
        if known not in self._decoders:
            self._decoders[known] = matmul(self.short_code, inverse(self.short_code[list(known)]))
        return self._decoders[known]
