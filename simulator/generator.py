"""From a seed to a scenario.

Each opens with one of a few plots, which need some calm seconds between their steps. Then comes a
storm of only some kinds of fault, so that those meet each other often.
"""

from random import Random
from typing import NamedTuple

from services.config.settings import Tuning
from simulator.features import lifecycle, versions
from simulator.scenario import BUCKETS, FAULTS, KEYS_PER_BUCKET, Event, Kind, Scenario
from simulator.world.network import COORDINATOR
from simulator.world.site import EVERYTHING


class Layout(NamedTuple):
    code: str
    racks: int
    nodes_per_rack: int


LAYOUTS = (
    Layout("replica", 3, 1),
    Layout("rs:n=6,k=4,racks=3", 3, 2),
    Layout("layered-4-3-3", 4, 1),
    Layout("clustered:n=3,k=2,d=2,m=2,l=1", 3, 2),
    Layout("clustered-functional:n=3,k=2,d=2,m=2", 3, 2),
    Layout("clay", 6, 1),
    Layout("clustered-rlnc", 3, 3),
    Layout("clustered-secure:n=3,k=2,d=2,m=2,l=1,e=1", 3, 2),
    Layout("product:n=3,k=2,m=2,l=1", 3, 2),
    Layout("bfr-dcbd-msr", 4, 2),
    Layout("msr", 6, 1),
    Layout("fr-fano", 7, 1),
    Layout("layered-5-3-3", 5, 1),
)
FAULTS_PER_SCENARIO = 60
USES = {
    Kind.PUT: 30,
    Kind.MULTIPART: 2,
    Kind.ABANDON: 2,
    Kind.COPY: 4,
    Kind.DELETE: 8,
    Kind.GET: 16,
    Kind.LIST: 4,
    Kind.MAKE_KEY: 2,
    Kind.REVOKE_KEY: 2,
    Kind.REPAIR: 4,
    Kind.SCRUB: 3,
    Kind.COLLECT: 2,
    Kind.BACK_UP: 6,
    Kind.AUDIT: 1,
}
RARE = (Kind.RECOVER, Kind.OLD_CATALOG, Kind.GROW, Kind.DRAIN, Kind.RECODE, Kind.DAYS)
RARE_WEIGHT = 0.4
DESTRUCTIVE = (Kind.WIPE, Kind.OLD_DISK, Kind.CORRUPT)
"""Given every node, these destroy all that the data can do without."""
OF_ANY_HOST = (Kind.KILL, Kind.STOP, Kind.CRASH, Kind.POWER_CUT, Kind.FREEZE, Kind.NOISE)


def generate(seed: int) -> Scenario:
    random, layout = Random(seed), LAYOUTS[seed % len(LAYOUTS)]
    racks = [layout.nodes_per_rack] * (layout.racks + random.choice([0, 0, 1]))
    racks[random.randrange(len(racks))] += random.choice([0, 0, 1])
    scenario = Scenario(
        seed=seed,
        code=layout.code,
        racks=tuple(racks),
        heal=random.random() < 0.85,
        grace_seconds=random.choice([0.5, 2, 2, 5, 600]),
        repair_rate=random.choice([0, 0, 0, 20_000]),
        inline_bytes=Tuning.inline_bytes if seed % 3 == 1 else 0,
    )
    events = _Author(random, layout.code, racks).events(plot=seed)
    if seed % 8 >= 4:
        events += versions(Random(f"versions {seed}"), events)
    if seed % 5 == 2:
        events += lifecycle(Random(f"lifecycle {seed}"), events)
    return scenario.with_events(tuple(sorted(events, key=lambda event: event.at)))


class _Author:
    def __init__(self, random: Random, code: str, racks: list[int]) -> None:
        self._random, self._code, self._racks = random, code, list(racks)
        self._kinds = random.sample(FAULTS, random.choice([1, 3, 5, 8, 12]))
        if not set(self._kinds) & set(DESTRUCTIVE):
            self._kinds.append(random.choice(DESTRUCTIVE))
        self._gap_seconds = random.choice([0.15, 0.4, 1.2])
        self._first_puts = [self._use(0.1 * number, Kind.PUT) for number in range(4)]

    def events(self, plot: int) -> list[Event]:
        random = self._random
        events = [*self._first_puts, Event(0.5, Kind.BACK_UP, EVERYTHING)]
        weights = [RARE_WEIGHT if kind in RARE else 1 for kind in self._kinds]
        plots = [self._outage, self._old_disks, self._old_catalog, self._lost_catalog]
        events += plots[plot % len(plots)]()
        at = events[-1].at + random.uniform(-1, 3)
        for kind in random.choices(self._kinds, weights, k=FAULTS_PER_SCENARIO):
            gap = random.expovariate(1 / self._gap_seconds) * random.choice([0.02, 1, 1, 1])
            at += gap
            events.append(self._fault(round(at, 3), kind))
            # A use may be under way as the fault strikes, and another comes at any time.
            moments = [random.uniform(0, gap), random.uniform(0, 0.02)]
            for before in moments[: random.randint(1, 2)]:
                [use] = random.choices(list(USES), list(USES.values()))
                events.append(self._use(at - before, use))
        return events

    def _outage(self) -> list[Event]:
        """Chunks go elsewhere, and more may be lost just before their old copies return."""
        then = self._random.choice([Kind.WIPE, Kind.CORRUPT])
        return [
            Event(1, Kind.KILL, self._rack(), seconds=3),
            Event(1.5, Kind.REPAIR),
            *self._random.choice([[], [self._fault(2.5, Kind.GROW)]]),
            *self._random.choice([[], [Event(3.5, then, EVERYTHING, amount=9)]]),
            self._use(6, Kind.GET),
        ]

    def _old_disks(self) -> list[Event]:
        return [*self._changes(), Event(7, Kind.OLD_DISK, self._nodes())]

    def _old_catalog(self) -> list[Event]:
        return [*self._changes(), Event(7, Kind.OLD_CATALOG, seconds=self._random.choice([0, 2]))]

    def _lost_catalog(self) -> list[Event]:
        """Just after one write, and amid others."""
        puts = [self._use(at, Kind.PUT) for at in (6.9, 6.99, 6.994)]
        return [*self._changes(), *puts, Event(7, Kind.RECOVER)]

    def _changes(self) -> list[Event]:
        """Since the first copies were taken."""
        return [
            Event(0.6, Kind.DELETE, self._first_puts[0].target),
            *(self._use(0.7, kind) for kind in (Kind.PUT, Kind.MAKE_KEY)),
            Event(0.8, Kind.REVOKE_KEY),
        ]

    def _use(self, at: float, kind: Kind) -> Event:
        random, at = self._random, round(at, 3)
        path = f"{random.choice(BUCKETS)}/{random.randrange(KEYS_PER_BUCKET)}"
        match kind:
            case Kind.PUT | Kind.MULTIPART | Kind.ABANDON:
                [limit] = random.choices([1, 300, 20_000, 400_000], [1, 8, 30, 1])
                return Event(at, kind, path, amount=random.randrange(limit))
            case Kind.COPY:
                return Event(at, kind, path, amount=random.randrange(100))
            case Kind.DELETE | Kind.GET:
                return Event(at, kind, path)
            case Kind.LIST:
                return Event(at, kind, random.choice(BUCKETS))
            case Kind.BACK_UP:
                return Event(at, kind, random.choice([EVERYTHING, COORDINATOR, self._nodes()]))
        return Event(at, kind)

    def _fault(self, at: float, kind: Kind) -> Event:
        random = self._random
        seconds = round(random.uniform(0.1, 1) * random.choice([0.3, 2, 2, 5, 15]), 2)
        match kind:
            case Kind.RECOVER | Kind.OLD_CATALOG:
                return Event(at, kind, seconds=random.choice([0, seconds]))
            case Kind.GROW:
                rack = random.choice([len(self._racks), random.randrange(len(self._racks))])
                if rack == len(self._racks):
                    self._racks.append(0)
                count = 1 if self._racks[rack] else self._racks[0]
                self._racks[rack] += count
                return Event(at, kind, f"r{rack + 1}", amount=count)
            case Kind.DRAIN:
                return Event(at, kind, random.choice([self._node(), self._node(), self._rack()]))
            case Kind.RECODE:
                code = random.choice([self._code, "replica", "rs:n=3,k=2", "rs:n=4,k=2"])
                return Event(at, kind, f"{random.choice(BUCKETS)}/{code}")
            case Kind.DAYS:
                return Event(at, kind, amount=random.choice([1, 1, 3, 8]))
        target = self._nodes()
        if kind in OF_ANY_HOST:
            [target] = random.choices([target, COORDINATOR, EVERYTHING], [12, 3, 1])
        if kind in DESTRUCTIVE:
            [target] = random.choices([target, EVERYTHING], [3, 1])
        return Event(at, kind, target, seconds, random.randint(1, 12))

    def _nodes(self) -> str:
        several = "+".join(sorted({self._node(), self._node(), self._rack()}))
        return self._random.choices([self._node(), self._rack(), several], [6, 3, 1])[0]

    def _rack(self) -> str:
        return f"r{self._random.randrange(len(self._racks)) + 1}"

    def _node(self) -> str:
        rack = self._random.randrange(len(self._racks))
        return f"r{rack + 1}n{self._random.randrange(self._racks[rack]) + 1}"
