"""Which nodes may be given which chunks of a segment, so that a secure code keeps its secret.

A share is the chunks of one of the code's own racks, and a listener is a real rack; for a code
over clusters, both are clusters. Any e listeners learn nothing while each has seen one share only.

The catalog forgets where deleted copies lay, so a listener's share is worked out, not remembered:
it is that of the chunks whose home it is. The other listeners are dealt the shares in turn, in an
order drawn from the segment's id, and may stand in for those alone.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from xxhash import xxh3_64_intdigest

from rackcodes.code import Code
from services.config.topology import Node, Topology
from services.protocol.wire import Peer


class Shares:
    """A plain code has no secret, and any node may take any of its chunks."""

    def __init__(
        self,
        code: Code,
        homes: Sequence[str],
        peers: Mapping[str, Peer | Node],
        copies: Iterable[tuple[int, str]] = (),
    ) -> None:
        """`copies` has the slot and node of every copy on record: lost ones and spares too."""
        self._code, self._peers = code, peers
        self._dealt: dict[str, int] = {}
        self._held: defaultdict[str, set[int]] = defaultdict(set)
        if code.key_symbols:
            for slot, home in enumerate(homes):
                self._dealt[self._listener(peers[home])] = self._share(slot)
            for slot, node in copies:
                self._held[self._listener(peers[node])].add(self._share(slot))

    def deal_to_stand_ins(self, segment: int, topology: Topology) -> None:
        """Until this is called, only the racks of the homes are admitted."""
        if not self._code.key_symbols:
            return
        shares = sorted(set(self._dealt.values()))
        others = set(map(self._listener, topology.nodes)) - self._dealt.keys()
        drawn = sorted(others, key=lambda name: xxh3_64_intdigest(name.encode(), segment))
        for turn, listener in enumerate(drawn):
            self._dealt[listener] = shares[turn % len(shares)]

    def admits(self, slot: int, node: str) -> bool:
        """A change of topology deals anew. A listener then waits until its old share is deleted."""
        if not self._code.key_symbols:
            return True
        listener, share = self._listener(self._peers[node]), self._share(slot)
        held = self._held[listener]
        return self._dealt.get(listener) == share and (share in held or not held)

    def _listener(self, node: Peer | Node) -> str:
        return node.cluster if self._code.clusters else node.rack

    def _share(self, slot: int) -> int:
        place = self._code.layout[slot]
        return place.cluster if self._code.clusters else place.rack
