"""Plans: who reads what, who sends what to whom, and which matrix each applies.

A plan speaks of slots. Whoever runs it maps the slots to nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from rackcodes.gf.field import Matrix

if TYPE_CHECKING:
    from rackcodes.code import Code


class Place(NamedTuple):
    """Where a slot lies. Only equality matters; racks and nodes are numbered across the store."""

    cluster: int
    rack: int
    node: int


Layout = tuple[Place, ...]
"""The place of every slot. For a lost slot, the place where it is to be rebuilt."""


class Cost(NamedTuple):
    """Symbols moved or read. Tuples sort best first. Cross-rack includes cross-cluster."""

    cross_cluster: int
    cross_rack: int
    in_rack: int
    disk_reads: int


@dataclass(frozen=True, eq=False)
class Step:
    """At `slot`: read symbols of its chunk, fetch the results of `inputs`, apply `matrix`.

    The matrix has a column per symbol read and then per symbol fetched, in order. Without one,
    those symbols are passed on unchanged. A step that several others name as input runs once,
    and each of them receives its whole result. A step at a lost slot has nothing to read.
    """

    slot: int
    reads: tuple[int, ...] = ()
    inputs: tuple[Step, ...] = ()
    matrix: Matrix | None = None

    @cached_property
    def width(self) -> int:
        """The number of symbols in the result."""
        if self.matrix is not None:
            return int(self.matrix.shape[0])
        return len(self.reads) + sum(step.width for step in self.inputs)


@dataclass(frozen=True, eq=False)
class Plan:
    """Rebuilds one slot per root: a root runs at its lost slot, and its result is the chunk."""

    roots: tuple[Step, ...]
    code_after: Code | None = None
    """Set by functional repair, whose chunks differ from the lost ones: the code from then on."""

    @cached_property
    def targets(self) -> frozenset[int]:
        return frozenset(root.slot for root in self.roots)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Every step once, each after its inputs."""
        ordered: dict[Step, None] = {}

        def visit(step: Step) -> None:
            if step not in ordered:
                for source in step.inputs:
                    visit(source)
                ordered[step] = None

        for root in self.roots:
            visit(root)
        return tuple(ordered)

    @cached_property
    def helpers(self) -> frozenset[int]:
        """The surviving slots whose nodes take part."""
        return frozenset(step.slot for step in self.steps) - self.targets

    def cost(self, layout: Layout) -> Cost:
        cross_cluster = cross_rack = in_rack = 0
        for step in self.steps:
            here = layout[step.slot]
            for source in step.inputs:
                there = layout[source.slot]
                if there.cluster != here.cluster:
                    cross_cluster += source.width
                if there.rack != here.rack:
                    cross_rack += source.width
                elif there.node != here.node:
                    in_rack += source.width
        return Cost(cross_cluster, cross_rack, in_rack, sum(len(s.reads) for s in self.steps))
