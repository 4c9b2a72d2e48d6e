"""What an operator can do to a store of any shape and code, and be sure that it is allowed."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Self

from rackcodes.registry import build_code
from rackstore.local.up import MAX_LOCAL_NODES
from services.config.topology import Topology

MAX_OTHER_SLOTS = 6


@dataclass(frozen=True)
class Changes:
    spares: Topology
    """A node for the first rack and a twin of the last, as far as a local store has room."""
    pools: tuple[tuple[str, ...], ...]
    """Each has a spare and the nodes or racks that are like it. Any one can be done without."""
    own_code: str
    other_code: str
    """It has a slot per rack, and so fits and survives a rack wherever the store's own does."""

    @classmethod
    def of(cls, topology: Topology, code: str) -> Self:
        first, *_, last = topology.racks.values()
        taken = [name for node in topology.nodes for name in (node.id, node.rack, node.cluster)]
        names = (f"r{number}" for number in count(len(topology.racks) + 1))
        rack = next(name for name in names if not any(t.startswith(name) for t in taken))
        mates = (f"{first[0].rack}n{number}" for number in count(1))
        node = replace(first[0], id=next(name for name in mates if name not in taken))
        twins = [replace(each, id=f"{rack}n{n}", rack=rack) for n, each in enumerate(last, 1)]
        spares, pools = [], []
        if len(topology.nodes) < MAX_LOCAL_NODES:
            spares.append(node)
            pools.append(tuple(each.id for each in (*first, node)))
        if len(topology.nodes) + len(twins) < MAX_LOCAL_NODES:
            spares += twins
            pools.append((last[0].rack, rack))
        return cls(Topology(tuple(spares)), tuple(pools), code, _other_code(topology, code))


def _other_code(topology: Topology, code: str) -> str:
    slots = min(len(topology.racks), MAX_OTHER_SLOTS)
    other = f"rs:n={slots},k={slots - 1}"
    return f"rs:n={slots},k=1" if build_code(other).name == build_code(code).name else other
