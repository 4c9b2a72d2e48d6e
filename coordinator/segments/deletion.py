"""The one rule by which a copy of live data may be deleted.

It decides for the old copy after a move, a drain or a repair, for a copy that turns up in a sweep,
and for the old segments after compaction or a recode.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from operator import attrgetter

from coordinator.cluster.safety import Protection, protection
from coordinator.segments.codes import Pinned
from services.protocol.wire import Peer


class Bar(Enum):
    """How well protected what stays must be."""

    FULL = auto()
    """Spread as widely as at home."""
    ONE_RACK = auto()
    """It survives any one node and any one rack. For a spare on a full disk, for compaction in a
    store that refuses writes, and for data that cannot have more because a home is written off."""
    ONE_NODE = auto()
    """It survives any one node. For that compaction, when a whole rack is written off."""


def may_delete(
    pinned: Pinned,
    seen_on: Sequence[str | None],
    homes: Sequence[str],
    peers: Mapping[str, Peer],
    bar: Bar = Bar.FULL,
) -> bool:
    """Whether the copies that stay are enough. `seen_on` has, for each slot, the node on which
    its copy has just been written or read in full and found sound, or else None."""
    nodes = [node for node in seen_on if node is not None]
    if len(nodes) < len(homes):
        return False
    if is_spread(nodes, homes, peers):
        return True
    if bar is Bar.FULL:
        return False
    wanted = Protection(pinned.promise.node, pinned.promise.rack and bar is Bar.ONE_RACK)
    return protection(pinned.code, nodes, peers).covers(wanted)


def is_spread(nodes: Sequence[str], homes: Sequence[str], peers: Mapping[str, Peer]) -> bool:
    """Whether slots share a node, a rack or a cluster only if they do at home too."""
    for domain in map(attrgetter, ("id", "rack", "cluster")):
        pairs = {(domain(peers[n]), domain(peers[h])) for n, h in zip(nodes, homes, strict=True)}
        if len(pairs) > len({now for now, _ in pairs}):
            return False
    return True
