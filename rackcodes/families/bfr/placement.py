"""Laying codewords over nodes by a block design, as Constructions II to VI do.

The file is cut into a partition per point, and each is encoded by the same [n, k, d] sub-code.
A block stands for n/r nodes, each of which holds one sub-code node of each of the block's points.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rackcodes.code import Groups, check_size, even_groups
from rackcodes.components import product_matrix
from rackcodes.components.msr import msr, msr_alpha
from rackcodes.components.regenerating import Regenerating
from rackcodes.designs.design import Design
from rackcodes.errors import require
from rackcodes.families.bfr.quorums import other_racks
from rackcodes.families.bfr.scheme import Needs
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import zeros
from rackcodes.quorum import Quorum, Slots
from rackcodes.rule import Need, Offer

Point = Literal["msr", "mbr"]


@dataclass(frozen=True, eq=False)
class Placement:
    design: Design
    nodes: int
    """The nodes of each block."""
    part: Matrix
    """The sub-code's systematic generator."""

    @cached_property
    def blocks(self) -> Groups:
        """The slots of each block."""
        return even_groups(len(self.design.blocks), self.nodes)

    @cached_property
    def part_alpha(self) -> int:
        return len(self.part) // (self.nodes * self.design.replication())

    @cached_property
    def alpha(self) -> int:
        return self.design.block_size() * self.part_alpha

    def points(self, slot: int) -> tuple[int, ...]:
        return self.design.blocks[slot // self.nodes]

    def position(self, slot: int, point: int) -> int:
        """Which node of a point's codeword the slot holds. Data goes to each block's first."""
        block, node = divmod(slot, self.nodes)
        through = self.design.blocks_through[point]
        return node * len(through) + through.index(block)

    def generator(self) -> Matrix:
        """Systematic, with the data symbols numbered in the order in which slots store them."""
        slots, width = len(self.blocks) * self.nodes, self.part.shape[1]
        held = [(slot, point) for slot in range(slots) for point in self.points(slot)]
        part = self.part.reshape(-1, self.part_alpha, width)
        spread = np.zeros((len(held), self.part_alpha, self.design.points, width), dtype=np.uint8)
        for at, (slot, point) in enumerate(held):
            spread[at, :, point] = part[self.position(slot, point)]
        generator = spread.reshape(slots * self.alpha, -1)
        units = np.flatnonzero(generator.sum(axis=1) == 1)
        columns = dict.fromkeys(generator[units].argmax(axis=1).tolist())
        return np.ascontiguousarray(generator[:, list(columns)])

    def helpers(self, lost: int, sigma: int, nodes: int) -> tuple[Quorum]:
        """Any `nodes` nodes of any b − σ other racks, where each block is a rack."""
        return (Quorum.over(other_racks(self.blocks, lost), len(self.blocks) - sigma, nodes),)

    def needs(self, part: Regenerating) -> Needs:
        """Each partition of a lost slot is regenerated from d of the helpers that hold it."""

        def offer(helper: int, lost: int, point: int) -> Offer:
            rows = zeros(part.beta, self.alpha)
            left = self.points(helper).index(point) * part.alpha
            sent = part.sends(self.position(helper, point), self.position(lost, point))
            rows[:, left : left + part.alpha] = sent
            return Offer.of((helper,), rows)

        def needs(lost: int, helpers: Slots) -> tuple[Need, ...]:
            found: list[Need] = []
            for point in self.points(lost):
                holders = (helper for helper in helpers if point in self.points(helper))
                offers = {self.position(h, point): offer(h, lost, point) for h in holders}
                found += part.needs(self.position(lost, point), offers)
            return tuple(found)

        return needs


def regenerating_placement(
    design: Design, point: Point, n: int, k: int, d: int
) -> tuple[Placement, Regenerating]:
    """The [n, k, d] code at this point laid over a design, whose r divides n."""
    require(1 <= k <= d < n, f"the sub-code needs 1 ≤ k ≤ d < n, not n={n}, k={k}, d={d}")
    r = design.replication()
    if point == "msr" and k < d < 2 * k - 2:
        # A Clay code's section, d − k + 1 nodes in as many racks, must be in every helper set.
        require(
            d == n - n // r and d - k < r,
            f"with k < d < 2k−2 the MSR sub-code is a Clay code, which needs the help of all "
            f"{n - n // r} of its nodes in other racks, and d − k < {r}; not k={k}, d={d}",
        )
    alpha = d if point == "mbr" else msr_alpha(n, k, d)
    check_size(len(design.blocks) * (n // r), design.block_size() * alpha)
    part = product_matrix.mbr(n, k, d) if point == "mbr" else msr(n, k, d)
    return Placement(design, n // r, part.generator), part


def share(total: int, name: str, racks: int, racks_name: str) -> int:
    """`total` / `racks`: the nodes per rack, which the paper requires to be a whole number."""
    require(
        total > 0 and total % racks == 0,
        f"{name} must be a positive multiple of {racks_name} = {racks}, not {total}",
    )
    return total // racks
