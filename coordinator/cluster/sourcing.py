"""What a reader asks about the nodes that are to serve it, and the choice of slots that follows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from rackcodes.code import Code
from rackcodes.codec.collection import collect_from, stay_near
from rackcodes.codec.reading import slots_by_nearness
from services.protocol.wire import Peer

SAME_RACK, SAME_CLUSTER, FAR = range(3)


@dataclass(frozen=True)
class Sourcing:
    """Of one read, however many segments it takes."""

    near: str = ""
    """The rack or cluster that the reader is in."""
    only: frozenset[str] | None = None
    """If set, the read is a collection: no other nodes may serve it."""
    served: Counter[str] = field(default_factory=Counter)
    """The bytes that have come from each node, those of attempts that failed included."""

    @property
    def is_collection(self) -> bool:
        return self.only is not None

    def allows(self, node: str) -> bool:
        return self.only is None or node in self.only

    def choose(
        self, code: Code, wanted: range, nodes: Mapping[int, str], peers: Mapping[str, Peer]
    ) -> tuple[int, ...]:
        """The slots to plan a read on, most preferred first, out of those that `nodes` hold."""
        slots = tuple(nodes)
        if self.near:
            distance = self._distances(code, nodes, peers)
            slots = slots_by_nearness(code, distance, slots)
            slots = stay_near(code, wanted, slots, {s for s in slots if distance[s] < FAR})
        if self.is_collection:
            slots = stay_near(code, wanted, slots, collect_from(code, slots))
        return slots

    def _distances(
        self, code: Code, nodes: Mapping[int, str], peers: Mapping[str, Peer]
    ) -> list[int]:
        cluster = next((p.cluster for p in peers.values() if self.near in (p.rack, p.cluster)), "")
        distance = [FAR] * code.slots
        for slot, node in nodes.items():
            if peers[node].cluster == cluster:
                distance[slot] = SAME_RACK if peers[node].rack == self.near else SAME_CLUSTER
        return distance
