"""What a schedule is made of: faults, rounds, and the promise that they keep within."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from rackcodes.analysis.survival import clusters_survived, nodes_survived, racks_survived
from rackcodes.code import Code
from services.config.topology import Node

HARMFUL_MODES = ("kill", "wipe", "freeze", "partition", "corrupt", "power-cut", "old-disk")
HARMLESS_MODES = ("slow", "full")
"""Their nodes still serve what they have."""
CHANGES = ("grow", "drain", "recode")
"""An operator's. The target of a recode is the new code."""
EVERYTHING, DATABASE, CATALOG = "(everything)", "(database)", "(catalog)"
"""No node, rack or cluster can have these names, nor a coordinator's."""


def coordinator_name(number: int) -> str:
    return f"(coordinator {number + 1})"


@dataclass(frozen=True)
class Fault:
    mode: str
    target: str

    def __str__(self) -> str:
        return f"{self.mode} {self.target}"


@dataclass(frozen=True)
class Round:
    """`opening` strikes at once, then each of `later` after a pause. Then all is restored."""

    at_seconds: float
    """It starts no sooner."""
    opening: tuple[Fault, ...]
    later: tuple[Fault, ...] = ()
    pause_seconds: float = 1.0
    quiet: bool = False
    """Writers wait, from before the store is healthy until the round has opened."""
    early: bool = False
    """It follows the last round at once. Any other waits until the store has healed."""

    @property
    def faults(self) -> tuple[Fault, ...]:
        return self.opening + self.later

    def __str__(self) -> str:
        steps = [" and ".join(map(str, self.opening)), *map(str, self.later)]
        text = ", then ".join(filter(None, steps))
        return f"without waiting for healing, {text}" if self.early else text


@dataclass(frozen=True)
class Promise:
    """How many of any nodes, racks or clusters data at home can lose."""

    nodes: int
    racks: int
    clusters: int

    @classmethod
    def of(cls, code: Code) -> Self:
        # Functional repair keeps what its rule asks, which may be less than the code began with.
        nodes = code.functional.nodes_survived if code.functional else nodes_survived(code).count
        return cls(nodes, racks_survived(code).count, clusters_survived(code).count)

    def covers(self, lost: Sequence[Node]) -> bool:
        return (
            len(lost) <= self.nodes
            or len({node.rack for node in lost}) <= self.racks
            or len({node.cluster for node in lost}) <= self.clusters
        )
