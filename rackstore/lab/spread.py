"""How a code's racks fall on a topology's clusters."""

from functools import lru_cache

from coordinator.cluster.placement import Placer
from rackcodes.code import Code
from rackcodes.plan import Layout, Place
from services.config.topology import Topology


def typical_layout(code: Code, topology: Topology) -> Layout:
    """Where the store would put the slots of one segment, as far as a repair's cost can tell."""
    if len(topology.clusters) == 1 or len(code.clusters) > 1:
        return code.layout
    placer, cluster_of = _placing(topology)
    homes = placer.homes(code, 1)
    return tuple(
        Place(cluster_of[home], own.rack, own.node)
        for home, own in zip(homes, code.layout, strict=True)
    )


@lru_cache(maxsize=4)
def _placing(topology: Topology) -> tuple[Placer, dict[str, int]]:
    numbers = {cluster: at for at, cluster in enumerate(topology.clusters)}
    return Placer(topology), {node.id: numbers[node.cluster] for node in topology.nodes}
