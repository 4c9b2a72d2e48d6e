"""Which faults strike when: a pure function of the seed, the code, the topology and the length.

Faults come in rounds, each of which starts from a healthy store and stays within the promise:

- Data at home survives what its code survives. So all that a round harms is a set of nodes, racks
  or clusters that the code can lose.
- Data that was just written may lie on stand-ins, and is promised only one node or one rack. So a
  round that harms more is `quiet`: writers wait while it opens, until every chunk is at home.
- Data written during the opening faults is promised one more node, and no more is harmed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Self, TypeVar

from rackcodes.analysis.survival import clusters_survived, nodes_survived, racks_survived
from rackcodes.code import Code
from services.config.topology import Node, Topology

T = TypeVar("T")

HARMFUL_MODES = ("kill", "wipe", "freeze", "partition", "corrupt")
HARMLESS_MODES = ("slow", "full")
"""Their nodes still serve what they have."""
EVERYTHING, DATABASE = "(everything)", "(database)"
"""No node, rack or cluster can have these names, nor a coordinator's."""

ROUND_SECONDS = 7.5
MIN_FAULTS_PER_ROUND = 2
MAX_OPENING_FAULTS = 3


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
    """It starts no sooner, and not before the store has healed from the last."""
    opening: tuple[Fault, ...]
    later: tuple[Fault, ...] = ()
    pause_seconds: float = 1.0
    quiet: bool = False

    @property
    def faults(self) -> tuple[Fault, ...]:
        return self.opening + self.later

    def __str__(self) -> str:
        steps = [" and ".join(map(str, self.opening)), *map(str, self.later)]
        return ", then ".join(filter(None, steps))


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


def make_schedule(
    seed: int,
    seconds: float,
    topology: Topology,
    promise: Promise,
    coordinators: int = 1,
    restart_database: bool = False,
) -> list[Round]:
    """A longer run begins with the rounds of a shorter one."""
    planner = _Planner(Random(seed), topology, promise, coordinators, restart_database)
    count = max(1, round(seconds / ROUND_SECONDS))
    return [planner.round(number * ROUND_SECONDS) for number in range(count)]


class _Planner:
    """It deals from shuffled decks, so that even a short run has one of everything."""

    def __init__(
        self, random: Random, topology: Topology, promise: Promise, coordinators: int, restart: bool
    ) -> None:
        self._random, self._topology, self._promise = random, topology, promise
        self._nodes = [node.id for node in topology.nodes]
        racks, clusters = list(topology.racks), list(topology.clusters)
        scopes = [self._nodes, racks, clusters]
        names = map(coordinator_name, range(coordinators))
        modes = ("kill", "freeze") if coordinators > 1 else ("kill",)
        crashes: list[Fault | None] = [Fault(mode, name) for name in names for mode in modes]
        crashes += [Fault("kill", EVERYTHING)]
        crashes += [Fault("restart", DATABASE)] * 2 if restart else []
        crashes += [None] * (3 if coordinators == 1 else 1)
        self._crashes = self._deck(crashes)
        self._modes = self._deck([*HARMFUL_MODES, *HARMLESS_MODES])
        self._harmless = self._deck(HARMLESS_MODES)
        self._scopes = self._deck([targets for targets in scopes if self._bearable([], targets)])

    def round(self, at_seconds: float) -> Round:
        random, scope = self._random, next(self._scopes)
        opening: list[Fault] = []
        for _ in range(random.choice((1, 1, 1, MAX_OPENING_FAULTS))):
            opening += self._draw(self._bearable(opening, scope), self._modes)
        later: list[Fault] = []
        crash = next(self._crashes)
        short = len(opening) + bool(crash) < MIN_FAULTS_PER_ROUND
        if short or random.random() < 0.4:
            later = self._draw(self._bearable(opening, self._nodes), self._modes)
            later = later or self._draw(self._apart(opening, self._nodes), self._harmless)
        harmed = self._struck([f for f in opening + later if f.mode in HARMFUL_MODES])
        one_target = sum(fault.mode in HARMFUL_MODES for fault in opening + later) < 2
        gentle = one_target and len({node.rack for node in harmed}) < 2
        gentle &= len(opening) == 1 or len(harmed) < 2
        later += [crash] if crash else []
        pause = round(random.uniform(1.0, 3.5) / (1 + len(later)) + 0.3, 1)
        return Round(at_seconds, tuple(opening), tuple(later), pause, quiet=not gentle)

    def _draw(self, targets: list[str], modes: Iterator[str]) -> list[Fault]:
        return [Fault(next(modes), self._random.choice(targets))] if targets else []

    def _bearable(self, faults: list[Fault], targets: list[str]) -> list[str]:
        struck, within = self._struck(faults), self._topology.within
        return [t for t in self._apart(faults, targets) if self._promise.covers(struck + within(t))]

    def _apart(self, faults: list[Fault], targets: list[str]) -> list[str]:
        struck = set(self._struck(faults))
        return [target for target in targets if struck.isdisjoint(self._topology.within(target))]

    def _struck(self, faults: list[Fault]) -> list[Node]:
        return [node for fault in faults for node in self._topology.within(fault.target)]

    def _deck(self, cards: Sequence[T]) -> Iterator[T]:
        while True:
            yield from self._random.sample(cards, len(cards))
