"""What a reader asks about the nodes that are to serve it, and the choice of slots that follows."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from rackcodes.code import Code
from rackcodes.codec.collection import collect_from, stay_near
from rackcodes.codec.reading import read_plan, slots_by_nearness
from rackcodes.errors import Unrecoverable
from services.errors import SetupError
from services.protocol.wire import Peer

SAME_RACK, SAME_CLUSTER, FAR = range(3)


@dataclass(frozen=True)
class Sourcing:
    """Of one read, however many segments it takes."""

    near: str = ""
    """The rack or cluster that the reader is in."""
    only: frozenset[str] | None = None
    """If set, the read is a collection: no other nodes may serve it."""
    home: str = ""
    """The coordinator's rack or cluster. Unlike `near`, it counts only where that costs nothing."""
    served: Counter[str] = field(default_factory=Counter)
    """The bytes that have come from each node, those of attempts that failed included."""

    @property
    def is_collection(self) -> bool:
        return self.only is not None

    @property
    def is_indifferent(self) -> bool:
        return not (self.near or self.home) and self.only is None

    def allows(self, node: str) -> bool:
        return self.only is None or node in self.only

    def choose(
        self, code: Code, wanted: range, nodes: Mapping[int, str], peers: Mapping[str, Peer]
    ) -> tuple[int, ...]:
        """The slots to plan a read on, most preferred first, out of those that `nodes` hold."""
        slots = tuple(nodes)
        if self.near:
            distance = _distances(self.near, code, nodes, peers)
            slots = slots_by_nearness(code, distance, slots)
            slots = stay_near(code, wanted, slots, {s for s in slots if distance[s] < FAR})
        elif self.home and not self.is_collection:
            slots = _nearer_if_free(code, wanted, slots, _distances(self.home, code, nodes, peers))
        if self.is_collection:
            slots = stay_near(code, wanted, slots, collect_from(code, slots))
        return slots


def require_place(place: str, peers: Collection[Peer]) -> None:
    if place and not any(place in (peer.rack, peer.cluster) for peer in peers):
        racks = ", ".join(dict.fromkeys(peer.rack for peer in peers))
        raise SetupError(
            f"--rack: there is no rack or cluster {place[:80]!r}; the racks are {racks}"
        )


def _distances(
    place: str, code: Code, nodes: Mapping[int, str], peers: Mapping[str, Peer]
) -> tuple[int, ...]:
    cluster = next((p.cluster for p in peers.values() if place in (p.rack, p.cluster)), "")
    distance = [FAR] * code.slots
    for slot, node in nodes.items():
        if peers[node].cluster == cluster:
            distance[slot] = SAME_RACK if peers[node].rack == place else SAME_CLUSTER
    return tuple(distance)


@lru_cache(maxsize=1024)
def _nearer_if_free(
    code: Code, wanted: range, slots: tuple[int, ...], distance: tuple[int, ...]
) -> tuple[int, ...]:
    """`slots` by nearness, unless a read would then fetch more symbols or come from further away.

    It computes the same symbols in any order, since a stored copy is always preferred.
    """
    nearer = slots_by_nearness(code, distance, slots)
    try:
        usual, near = (read_plan(code, wanted, order).reads for order in (slots, nearer))
    except Unrecoverable:
        return slots
    gain = sum(distance[slot] for slot, _ in usual) - sum(distance[slot] for slot, _ in near)
    return nearer if gain > 0 and len(near) <= len(usual) else slots
