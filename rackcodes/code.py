"""A code as data: a generator, a grouping of its slots, and how to read and repair them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rackcodes.errors import require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import matmul
from rackcodes.plan import Layout, Place, Plan, Step
from rackcodes.quorum import Quorum
from rackcodes.rule import Rule

Groups = tuple[tuple[int, ...], ...]

MAX_SLOTS = 256
MAX_SYMBOLS = 4096
"""The most symbols, n·α, that a segment is coded into."""


class Floor(NamedTuple):
    """Any `groups` whole groups, with any `nodes` slots of one more, have at least this rank."""

    groups: int
    nodes: int
    rank: int


@dataclass(frozen=True)
class Functional:
    """What a functional repair may draw, and what the generator after it must still do."""

    groups: Groups
    """The slots of each rack, or of each cluster."""
    of_sums: bool
    """Only the sum of each group's chunks is drawn anew. Otherwise every coefficient is."""
    helper_groups: int
    """d other groups help, with β symbols each."""
    beta: int
    local_nodes: int
    """ℓ slots of the lost slot's group help, with γ symbols each."""
    gamma: int
    helper_nodes: int
    """ℓ′ slots of a helper group give γ′ symbols each towards its β."""
    helper_gamma: int
    floors: tuple[Floor, ...]
    nodes_survived: int

    def fits(self, slots: int, alpha: int) -> bool:
        return (
            _partitions(self.groups, slots)
            and min(self.helper_groups, self.helper_nodes, self.beta, self.helper_gamma) > 0
            and min(self.local_nodes, self.gamma) >= 0
            and max(self.beta, self.gamma, self.helper_gamma) <= alpha
            and min(map(min, self.floors), default=-1) >= 0
        )


@dataclass(frozen=True, eq=False)
class Code:
    """A linear map over GF(256) from M data symbols to n slots of α symbols each.

    Codes compare and hash by identity, so that results can be cached per code.
    """

    name: str
    generator: Matrix
    """n·α rows, slot by slot. A column per data symbol, then one per key symbol."""
    alpha: int
    racks: Groups
    """The slots of each rack."""
    plans: tuple[Plan, ...] = ()
    """The repair table. Among plans for the same slots, the best comes first."""
    clusters: Groups = ()
    """The racks of each cluster; empty if the code asks nothing of clusters."""
    key_symbols: int = 0
    """Random symbols that a secure code mixes in, drawn afresh for each segment."""
    loose: bool = False
    """The code has no racks of its own: `racks` is a default, and it may be laid out anew."""
    sums_in_racks: bool = True
    """Whether a planner may have helpers combine symbols before they cross an uplink."""
    read_groups: Groups = ()
    """Sets of slots that each serve a whole read without decoding."""
    functional: Functional | None = None
    """Set if a repair may replace a chunk with a different one, and so change the generator."""
    rules: tuple[Rule, ...] = ()
    """How each slot is rebuilt from any helper set that the paper promises, the best first."""
    collector: Quorum | None = None
    """The sets from which the paper's data collector reads. Each of them decodes."""

    def __post_init__(self) -> None:
        rows, columns = self.generator.shape
        require(self.generator.dtype == np.uint8, "a generator holds bytes")
        require(self.alpha > 0 and rows % self.alpha == 0, "a generator has α rows per slot")
        require(0 <= self.key_symbols < columns, "a code needs at least one data symbol")
        check_size(self.slots, self.alpha)
        require(_partitions(self.racks, self.slots), "every slot must be in exactly one rack")
        require(
            not self.clusters or _partitions(self.clusters, len(self.racks)),
            "every rack must be in exactly one cluster",
        )
        require(
            self.functional is None or self.functional.fits(self.slots, self.alpha),
            "the rule for functional repair does not fit the code",
        )
        require(
            self.collector is None or self.collector.fits(self.slots),
            "the collector does not fit the code",
        )
        self.generator.setflags(write=False)

    def __repr__(self) -> str:
        return f"<Code {self.name}: {self.slots} slots, α={self.alpha}, M={self.data_symbols}>"

    @property
    def slots(self) -> int:
        return int(self.generator.shape[0]) // self.alpha

    @property
    def data_symbols(self) -> int:
        return int(self.generator.shape[1]) - self.key_symbols

    @property
    def overhead(self) -> float:
        """Bytes stored per user byte."""
        return self.slots * self.alpha / self.data_symbols

    @property
    def keeps_to_rules(self) -> bool:
        """Whether a rule's plan is taken even where the general planner has a cheaper one.

        Only that plan is known to keep a secret, or to have helpers send what the paper says.
        """
        return bool(self.key_symbols or (self.rules and not self.sums_in_racks))

    @cached_property
    def layout(self) -> Layout:
        """The slots in the code's own shape, a node each."""
        cluster_of = {rack: c for c, racks in enumerate(self.clusters) for rack in racks}
        rack_of = {slot: rack for rack, slots in enumerate(self.racks) for slot in slots}
        return tuple(
            Place(cluster_of.get(rack_of[slot], 0), rack_of[slot], slot)
            for slot in range(self.slots)
        )

    def rows(self, slots: Iterable[int]) -> Matrix:
        """The generator's rows for these slots, in the order given."""
        width = self.generator.shape[1]
        return self.generator.reshape(-1, self.alpha, width)[list(slots)].reshape(-1, width)

    def results(self, plan: Plan) -> dict[Step, Matrix]:
        """What each step of a plan yields, as rows over the generator's columns."""
        results: dict[Step, Matrix] = {}
        for step in plan.steps:
            read = self.rows([step.slot])[list(step.reads)]
            rows = np.vstack([read, *(results[source] for source in step.inputs)])
            results[step] = rows if step.matrix is None else matmul(step.matrix, rows)
        return results

    def plans_for(self, *lost: int) -> tuple[Plan, ...]:
        """The table's plans for exactly these slots, best first."""
        return tuple(plan for plan in self.plans if plan.targets == frozenset(lost))


def check_size(slots: int, alpha: int) -> None:
    """Refuse a code that is too large. Families call this before they build anything."""
    require(slots <= MAX_SLOTS, f"the code has {slots} slots; the limit is {MAX_SLOTS}")
    require(
        slots * alpha <= MAX_SYMBOLS,
        f"the code has n·α = {slots * alpha} symbols; the limit is {MAX_SYMBOLS}",
    )


def even_groups(count: int, size: int) -> Groups:
    """`count` groups of `size` consecutive numbers."""
    return tuple(tuple(range(at * size, (at + 1) * size)) for at in range(count))


def split_evenly(total: int, count: int) -> Groups:
    """The numbers below `total` as `count` runs whose sizes differ by at most one."""
    return tuple(tuple(run.tolist()) for run in np.array_split(np.arange(total), count))


def _partitions(groups: Groups, count: int) -> bool:
    return all(groups) and sorted(i for group in groups for i in group) == list(range(count))
