"""An outer code over copies of one local code, as in Constructions IV to VI and Appendix A.

With a rank-metric outer code, a set of slots decodes exactly when the ranks that it has in the
local codes add up to M. So the resilience follows from the local code's rank profile.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from rackcodes.code import Groups, check_size, even_groups
from rackcodes.components.gabidulin import gabidulin, linearized_reed_solomon
from rackcodes.components.outer import Outer, drawn_outer
from rackcodes.errors import CodeError, require
from rackcodes.families.bfr.placement import Placement
from rackcodes.families.bfr.quorums import every_set
from rackcodes.gf.extension import MAX_DEGREE
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import block_diagonal, identity, rank
from rackcodes.quorum import Quorum, Slots

OuterKind = Literal["auto", "gabidulin", "sum-rank", "drawn"]
"""`gabidulin` is the paper's, of degree N. `sum-rank` is proven too, and of degree K_L. `drawn`
is checked, and usually of degree 1 or 2. `auto` is `drawn` if it can be checked in seconds, and
otherwise `sum-rank`."""

MAX_UNLIKE_RACKS = 16
"""The most racks in a local group whose every subset is ranked."""


@dataclass(frozen=True, eq=False)
class Concatenation:
    local: Placement
    groups: int
    k_c: int
    size: int
    """M, in symbols of the outer code's field."""

    def __post_init__(self) -> None:
        require(self.groups >= 1, "the code needs at least one cluster")
        check_size(self.groups * len(self.local.blocks) * self.local.nodes, self.local.alpha)
        length = self.groups * self.local_size
        require(1 <= self.size <= length, f"M must be 1 to N = {length}, not {self.size}")

    @property
    def local_size(self) -> int:
        """K_L."""
        return self.local.design.points * int(self.local.part.shape[1])

    @cached_property
    def racks(self) -> Groups:
        return even_groups(self.groups * len(self.local.blocks), self.local.nodes)

    @cached_property
    def reads(self) -> Quorum:
        return self._fewest_racks(self.k_c)

    def least_ranks(self, nodes: int) -> list[int]:
        """For each number of racks, the least rank that `nodes` nodes in each of them have."""
        local = _least_local_ranks(self.local, nodes)
        least = [0]
        for _ in range(self.groups):
            sums: list[list[int]] = [[] for _ in range(len(least) + len(local) - 1)]
            for racks, held in enumerate(least):
                for more, gained in enumerate(local):
                    sums[racks + more].append(held + gained)
            least = [min(options) for options in sums]
        return least

    def encode(self, kind: OuterKind) -> tuple[Matrix, Outer]:
        """The generator, and the outer code in it."""
        inner = block_diagonal([self.local.generator()] * self.groups)
        outer = self._outer(kind, inner)
        return outer.concatenate(inner), outer

    def _fewest_racks(self, nodes: int) -> Quorum:
        ranks = self.least_ranks(nodes)
        take = next(racks for racks, held in enumerate(ranks) if held >= self.size)
        return Quorum.over(self.racks, take, nodes)

    def _patterns(self, nodes: int) -> Iterator[Slots]:
        """The sets that should decode. One stands for all that hold the whole of a group."""
        ranks, b_l = _least_local_ranks(self.local, nodes), len(self.local.blocks)

        def within(group: int, take: int) -> Iterable[Slots]:
            sets = Quorum.over(self.racks[group * b_l : (group + 1) * b_l], take, nodes)
            return [next(every_set(sets))] if ranks[take] == self.local_size else every_set(sets)

        def among(groups: int, take: int) -> Iterator[Slots]:
            if not groups:
                yield ()
                return
            for here in range(max(0, take - (groups - 1) * b_l), min(take, b_l) + 1):
                for last in within(groups - 1, here):
                    yield from (rest + last for rest in among(groups - 1, take - here))

        return among(self.groups, self._fewest_racks(nodes).take)

    def _outer(self, kind: OuterKind, inner: Matrix) -> Outer:
        length = inner.shape[1]
        if self.size == length:
            return Outer(1, identity(length))
        if kind in ("auto", "drawn"):
            patterns = chain.from_iterable(
                map(self._patterns, sorted({self.k_c, self.local.nodes}))
            )
            try:
                return drawn_outer(inner, self.local.alpha, self.size, patterns, "bfr")
            except CodeError as error:
                if kind == "drawn":
                    raise
                require(
                    self.local_size <= MAX_DEGREE,
                    f"{error}; and a proven one needs K_L ≤ {MAX_DEGREE}, not {self.local_size}",
                )
        degree, name = (length, "N") if kind == "gabidulin" else (self.local_size, "K_L")
        require(
            degree <= MAX_DEGREE,
            f"outer={kind} needs {name} ≤ {MAX_DEGREE}, not {degree}; try outer=auto",
        )
        check_size(len(inner) // self.local.alpha, self.local.alpha * degree)
        if kind == "gabidulin":
            return gabidulin(length, self.size)
        return linearized_reed_solomon(self.groups, degree, self.size)


def _least_local_ranks(local: Placement, nodes: int) -> list[int]:
    """The same profile for one group. In a sub-code, any j nodes have the same rank."""
    design, count = local.design, len(local.blocks)
    incidence = np.zeros((count, design.points), dtype=np.intp)
    for index, block in enumerate(design.blocks):
        incidence[index, list(block)] = 1
    if design.replication() >= count - 1:  # All sets of equally many racks are alike.
        subsets = np.tri(count + 1, count, -1, dtype=np.intp)
    else:
        require(
            count <= MAX_UNLIKE_RACKS,
            f"a cluster has {count} racks; the limit for such a design is {MAX_UNLIKE_RACKS}",
        )
        subsets = np.arange(2**count)[:, None] >> np.arange(count) & 1
    rows = nodes * local.part_alpha
    by_racks = [0] + [rank(local.part[: j * rows]) for j in range(1, design.replication() + 1)]
    ranks, sizes = np.array(by_racks)[subsets @ incidence].sum(axis=1), subsets.sum(axis=1)
    return [int(ranks[sizes == size].min()) for size in range(count + 1)]
