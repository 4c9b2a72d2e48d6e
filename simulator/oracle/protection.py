"""What a set of copies survives, by rank."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from rackcodes.analysis.survival import decodes
from rackcodes.code import Code


class Placed(NamedTuple):
    slot: int
    node: str
    rack: str


class Protection(NamedTuple):
    """How many of any nodes, and of any racks, may be lost; -1 if it does not decode even now."""

    nodes: int
    racks: int

    def covers(self, other: "Protection") -> bool:
        return self.nodes >= other.nodes and self.racks >= other.racks

    def at_most(self, other: "Protection") -> "Protection":
        return Protection(min(self.nodes, other.nodes), min(self.racks, other.racks))

    def __str__(self) -> str:
        return f"{self.nodes} nodes or {self.racks} racks" if self.nodes >= 0 else "unreadable"


READABLE = Protection(0, 0)
ANY_NODE = Protection(1, 0)
ANY_NODE_OR_RACK = Protection(1, 1)


def readable(code: Code, copies: Iterable[Placed]) -> bool:
    return decodes(code, frozenset(copy.slot for copy in copies))


@lru_cache(maxsize=256)
def promise(code: Code) -> Protection:
    """What the code survives in its own shape."""
    own = [Placed(slot, str(slot), str(place.rack)) for slot, place in enumerate(code.layout)]
    return protection(code, own, Protection(code.slots, code.slots))


def protection(code: Code, copies: Iterable[Placed], up_to: Protection) -> Protection:
    """A slot may have several copies, and a node several slots."""
    nodes: dict[str, frozenset[int]] = {}
    racks: dict[str, frozenset[int]] = {}
    for slot, node, rack in copies:
        nodes[node] = nodes.get(node, frozenset()) | {slot}
        racks[rack] = racks.get(rack, frozenset()) | {slot}
    return Protection(
        _survived(code, _unnamed(nodes.values()), up_to.nodes),
        _survived(code, _unnamed(racks.values()), up_to.racks),
    )


def _unnamed(domains: Iterable[frozenset[int]]) -> tuple[frozenset[int], ...]:
    """In one order, so that segments that lie alike share a result."""
    return tuple(sorted(domains, key=sorted))


@lru_cache(maxsize=16384)
def _survived(code: Code, domains: tuple[frozenset[int], ...], up_to: int) -> int:
    for lost in range(min(up_to, len(domains)) + 1):
        for left in combinations(domains, len(domains) - lost):
            if not decodes(code, frozenset().union(*left)):
                return lost - 1
    return up_to
