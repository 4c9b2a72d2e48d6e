"""A listener in each rack of a simulated store, who forgets nothing that the rack was ever sent.

What a rack knows is worked out from the messages alone, and is judged by rank.
"""

from collections import Counter, defaultdict
from random import Random
from unittest.mock import patch

import numpy as np
import pytest
from msgspec import msgpack

from rackcodes import build_code
from rackcodes.gf.linalg import matmul, rank
from services.protocol import wire
from services.protocol.chunk import ChunkName, holds_catalog
from simulator.play import run
from simulator.scenario import Event, Kind, Scenario
from simulator.world.network import COORDINATOR
from simulator.world.site import Site

pytestmark = pytest.mark.long

SMALL = "clustered-secure:n=3,k=2,d=2,m=2,l=1,e=1"
FAULTS = (Kind.KILL, Kind.KILL, Kind.WIPE, Kind.WIPE, Kind.LIE, Kind.UNWRITABLE, Kind.CORRUPT)


class Listeners:
    def __init__(self, spec):
        self.code = build_code(spec)
        self.heard = defaultdict(list)
        """Rows of the generator's span, by segment and rack."""
        self.made = Counter()

    def site(self, *arguments, **options):
        site = Site(*arguments, **options)
        site.network.on_request.append(self.hear)
        return site

    def hear(self, connection):
        request, caller = connection.request, connection.caller.name
        if request.method == "PUT" and request.target.startswith("/v1/chunks/"):
            name = ChunkName.parse(request.target.rpartition("/")[2])
            if not holds_catalog(name.segment):
                self.learn(connection.host, name.segment, self.code.rows([name.slot]))
                self.made["written" if name.stamp == name.segment else "relayed"] += 1
        elif request.target == "/v1/rebuild":
            self.follow(msgpack.decode(request.body, type=wire.Rebuild).step, connection.host)
        elif request.target == "/v1/steps" and caller == COORDINATOR:
            self.made["judged"] += 1
        elif request.target == "/v1/steps":
            self.follow(msgpack.decode(request.body, type=wire.StepRequest).step, caller)

    def follow(self, step, receiver):
        leaf = step
        while not leaf.chunk:
            leaf = leaf.inputs[0]
        if not holds_catalog(segment := ChunkName.parse(leaf.chunk.name).segment):
            self.learn(receiver, segment, self.result(step))
            self.made["on nodes"] += 1

    def result(self, step):
        rows = list(map(self.result, step.inputs))
        if step.reads:
            stored = self.code.rows([ChunkName.parse(step.chunk.name).slot])
            rows.insert(0, stored[list(step.reads)])
        if step.matrix is None:
            return np.vstack(rows)
        matrix = np.frombuffer(step.matrix, np.uint8).reshape(step.width, -1)
        return matmul(matrix, np.vstack(rows))

    def learn(self, node, segment, rows):
        self.heard[segment, node.partition("n")[0]].append(rows)

    def most_learnt(self):
        """The data symbols' worth that the best-informed rack knows of any segment."""
        known = map(np.vstack, self.heard.values())
        return max(rank(rows) - rank(rows[:, self.code.data_symbols :]) for rows in known)

    def most_racks_of_a_segment(self):
        return max(Counter(segment for segment, _ in self.heard).values())


def history(spec, racks, seed, faults):
    """Faults of a rack, a node or two rack mates, a few at once, with writes in their midst."""
    random, events = Random(seed), [Event(0, Kind.PUT, "one/first", amount=9000)]
    for turn in range(faults):
        at, number = 2 + 6 * turn, random.randrange(len(racks))
        rack, (one, other) = f"r{number + 1}", random.sample(range(1, racks[number] + 1), 2)
        target = random.choice([rack, rack, f"{rack}n{one}", f"{rack}n{one}+{rack}n{other}"])
        events.append(Event(at, random.choice(FAULTS), target, random.choice([1, 5, 9]), 2))
        if turn % 3 == 0:
            events.append(Event(at + 0.5, Kind.PUT, f"one/{turn}", amount=9000))
    return Scenario(seed, spec, racks, events=tuple(events))


def listened_to(scenario, kind=Listeners):
    listeners = kind(scenario.code)
    with patch.object(run, "Site", listeners.site):
        result = run.play(scenario)
    assert (result.rule, result.detail) == (None, "")
    return listeners


@pytest.mark.parametrize(
    ("spec", "racks", "seed"),
    [
        (SMALL, (2,) * 6, 1),
        pytest.param("clustered-secure", (4,) * 4, 1, marks=pytest.mark.long),
        pytest.param("clustered-secure", (4,) * 5, 2, marks=pytest.mark.long),
        pytest.param(SMALL, (3,) * 3, 3, marks=pytest.mark.long),
        pytest.param(SMALL, (2,) * 4, 4, marks=pytest.mark.long),
    ],
)
def test_no_rack_learns_anything_over_a_whole_history(spec, racks, seed):
    listeners = listened_to(history(spec, racks, seed, faults=16))
    assert listeners.most_learnt() == 0
    assert listeners.made["relayed"] and listeners.made["on nodes"]
    if len(racks) > len(listeners.code.racks):
        assert listeners.most_racks_of_a_segment() > len(listeners.code.racks), "none stood in"


def short(racks, *events):
    return Scenario(1, SMALL, racks, events=(Event(0, Kind.PUT, "one/key", amount=9000), *events))


@pytest.mark.parametrize(
    ("guard", "fault"),
    [
        ("coordinator.repair.segment_repair.plan_is_safe", Event(1, Kind.WIPE, "r1", 0.1)),
        ("coordinator.cluster.shares.Shares.admits", Event(1, Kind.KILL, "r1", 6)),
    ],
)
def test_the_listeners_do_learn_where_a_guard_is_taken_away(guard, fault):
    scenario = short((2, 2, 2), fault, Event(8, Kind.AUDIT))
    assert listened_to(scenario).most_learnt() == 0
    with patch(guard, return_value=True):
        assert listened_to(scenario).most_learnt() > 0


def test_a_write_with_a_rack_down_is_taken_and_shows_no_rack_more():
    events = Event(0, Kind.KILL, "r1", 8), Event(2, Kind.PUT, "one/key", amount=9000)
    listeners = listened_to(
        Scenario(1, SMALL, (2, 2, 2), events=(*events, Event(4, Kind.WIPE, "r2n1", 1)))
    )
    assert listeners.made["written"] >= 8
    assert listeners.made["relayed"]
    assert listeners.most_learnt() == 0


class Disks(Listeners):
    """They know only of the chunks that a rack has been given and not told to delete."""

    def __init__(self, spec):
        super().__init__(spec)
        self.names, self.most_shares = defaultdict(set), 0

    def hear(self, connection):
        super().hear(connection)
        request, names = connection.request, self.names[connection.host.partition("n")[0]]
        if request.target == "/v1/delete":
            deleted = msgpack.decode(request.body, type=wire.Names).names
            names.difference_update(map(ChunkName.parse, deleted))
        elif request.target == "/v1/rebuild":
            names.add(ChunkName.parse(msgpack.decode(request.body, type=wire.Rebuild).name))
        elif request.method == "PUT" and request.target.startswith("/v1/chunks/"):
            names.add(ChunkName.parse(request.target.rpartition("/")[2]))
        data = [name for name in names if not holds_catalog(name.segment)]
        shares = {(name.segment, self.code.layout[name.slot].rack) for name in data}
        self.most_shares = max([self.most_shares, *Counter(s for s, _ in shares).values()])


def test_through_growth_and_a_drain_no_rack_holds_two_shares_at_once():
    puts = [Event(0, Kind.PUT, f"one/{number}", amount=1_100_000) for number in range(4)]
    changes = Event(2, Kind.GROW, "r4", amount=2), Event(3.5, Kind.DRAIN, "r2")
    scenario = Scenario(1, SMALL, (2, 2, 2), events=(*puts, *changes))
    assert listened_to(scenario, Disks).most_shares == 1
    with patch("coordinator.cluster.shares.Shares.admits", return_value=True):
        assert listened_to(scenario, Disks).most_shares == 2


def test_a_liar_is_found_without_showing_its_judge_the_other_chunks():
    lie, wipe = Event(1, Kind.LIE, "r2", 10), Event(2, Kind.WIPE, "r1n1", 0.1)
    listeners = listened_to(short((2, 2, 2), lie, wipe, Event(12, Kind.AUDIT)))
    assert listeners.most_learnt() == 0
    assert listeners.made["judged"]
