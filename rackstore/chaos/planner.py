"""Which faults strike when: a pure function of the seed, the code, the topology and the length.

Every round stays within the promise, together with whatever may not have healed before it:

- Data at home survives what its code survives. So all that is harmed between two moments of health
  is a set of nodes, racks or clusters that the code can lose.
- Data that was just written may lie on stand-ins, and is promised only one node or one rack. So a
  round that leads to more harm is `quiet`: writers wait while it opens, until all is at home.
- Data written during the opening faults is promised one more node, and no more is harmed: either
  later in that round, or by an `early` round after it.
- Data that an operator is moving is counted as just written.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice
from random import Random
from typing import TypeVar

from rackstore.chaos.changes import Changes
from rackstore.chaos.schedule import (
    CATALOG,
    DATABASE,
    EVERYTHING,
    HARMFUL_MODES,
    HARMLESS_MODES,
    Fault,
    Promise,
    Round,
    coordinator_name,
)
from services.config.topology import Node, Topology

T = TypeVar("T")

ROUND_SECONDS = 7.5
MIN_FAULTS_PER_ROUND = 2
MAX_OPENING_FAULTS = 3
PLAIN_ROUNDS, OVERLAPS = 6, 4
"""In each deck of plots, which with the operators' six rounds makes twenty: 150 s."""


def make_schedule(
    seed: int,
    seconds: float,
    topology: Topology,
    promise: Promise,
    changes: Changes,
    coordinators: int = 1,
    restart_database: bool = False,
) -> list[Round]:
    """A longer run begins with the rounds of a shorter one."""
    crashes = _crashes(coordinators, restart_database)
    rounds = _Planner(Random(seed), topology, promise, changes, crashes).rounds()
    return [
        replace(each, at_seconds=(number - 1 if each.early else number) * ROUND_SECONDS)
        for number, each in enumerate(islice(rounds, max(1, round(seconds / ROUND_SECONDS))))
    ]


def _crashes(coordinators: int, restart_database: bool) -> list[Fault | None]:
    names = map(coordinator_name, range(coordinators))
    modes = ("kill", "freeze") if coordinators > 1 else ("kill",)
    crashes: list[Fault | None] = [Fault(mode, name) for name in names for mode in modes]
    crashes += [Fault("kill", EVERYTHING), Fault("power-cut", EVERYTHING)]
    crashes += [Fault("restart", DATABASE)] if restart_database else []
    return crashes + ([None] * 3 if coordinators == 1 else [])


class _Planner:
    """It deals from shuffled decks, so that a run which gets through one has all that is in it."""

    def __init__(
        self,
        random: Random,
        topology: Topology,
        promise: Promise,
        changes: Changes,
        crashes: list[Fault | None],
    ) -> None:
        self._random, self._promise, self._changes = random, promise, changes
        self._all = Topology(topology.nodes + changes.spares.nodes)
        self._topology = topology
        """The nodes that take data, as of the round being planned."""
        self._crashes = self._deck(crashes)
        modes = [mode for mode in (*HARMFUL_MODES, *HARMLESS_MODES) if mode != "power-cut"]
        deaths = cycle(("kill", "power-cut"))
        self._modes = (next(deaths) if mode == "kill" else mode for mode in self._deck(modes))
        self._harmless = self._deck(HARMLESS_MODES)
        scopes = ("id", "rack", "cluster")
        self._scopes = self._deck([s for s in scopes if self._bearable([], self._targets(s))])
        self._pools = self._deck(changes.pools)

    def rounds(self) -> Iterator[Round]:
        plots = [self._plain] * PLAIN_ROUNDS + [self._overlap] * OVERLAPS
        plots += [self._recode, self._recover]
        plots += [self._resize] if self._changes.pools else []
        for plot in self._deck(plots):
            yield from plot()

    def _plain(self) -> Iterator[Round]:
        opening, crash = self._opening(), next(self._crashes)
        later: list[Fault] = []
        if _is_short(opening, crash) or self._random.random() < 0.4:
            later = self._draw(self._bearable(opening, self._targets("id")), self._modes)
        harmful = _harmful(opening + later)
        harmed = self._struck(harmful)
        gentle = len(harmful) < 2 and len({node.rack for node in harmed}) < 2
        gentle &= len(opening) == 1 or len(harmed) < 2
        yield replace(self._round(opening, later, crash), quiet=not gentle)

    def _overlap(self) -> Iterator[Round]:
        """The second round has the one more node that the first has done without."""
        opening = self._opening()
        unhealed = _harmful(opening)
        yield replace(self._round(opening, [], next(self._crashes)), quiet=bool(unhealed))
        again = [node.id for node in self._struck(unhealed)]
        targets = self._bearable(unhealed, self._targets("id")) or again
        second = self._round(self._draw(targets, self._modes), [], next(self._crashes))
        yield replace(second, early=True)

    def _resize(self) -> Iterator[Round]:
        """What is drained is like what was added, so the store ends with the shape that it had."""
        pool = next(self._pools)
        [joining] = [target for target in pool if not self._topology.within(target)]
        self._topology = Topology((*self._topology.nodes, *self._all.within(joining)))
        yield self._during(Fault("grow", joining))
        yield from self._plain()
        leaving = self._random.choice(pool)
        yield self._during(Fault("drain", leaving))
        gone = self._topology.within(leaving)
        self._topology = Topology(tuple(n for n in self._topology.nodes if n not in gone))

    def _recode(self) -> Iterator[Round]:
        for code in (self._changes.other_code, self._changes.own_code):
            yield self._during(Fault("recode", code))

    def _recover(self) -> Iterator[Round]:
        opening = self._draw(self._targets("id"), self._modes)
        yield self._round(opening, [], Fault("recover", CATALOG))

    def _during(self, change: Fault) -> Round:
        targets = self._targets(self._random.choice(("id", "rack")))
        return self._round([change], self._draw(targets, self._modes), next(self._crashes))

    def _opening(self) -> list[Fault]:
        targets = self._targets(next(self._scopes))
        opening: list[Fault] = []
        for _ in range(self._random.choice((1, 1, 1, MAX_OPENING_FAULTS))):
            opening += self._draw(self._bearable(opening, targets), self._modes)
        return opening

    def _round(self, opening: list[Fault], later: list[Fault], crash: Fault | None) -> Round:
        if _is_short(opening + later, crash):
            later = self._draw(self._apart(opening, self._targets("id")), self._harmless)
        steps = (*later, crash) if crash else tuple(later)
        pause = round(self._random.uniform(1.0, 3.5) / (1 + len(steps)) + 0.3, 1)
        return Round(0, tuple(opening), steps, pause)

    def _targets(self, scope: str) -> list[str]:
        return list(dict.fromkeys(getattr(node, scope) for node in self._topology.nodes))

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


def _harmful(faults: list[Fault]) -> list[Fault]:
    return [fault for fault in faults if fault.mode in HARMFUL_MODES]


def _is_short(faults: list[Fault], crash: Fault | None) -> bool:
    return crash is None and len(faults) < MIN_FAULTS_PER_ROUND
