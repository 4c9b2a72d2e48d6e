"""How a code's racks fall on a topology's clusters, and what that survives."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, combinations, product
from math import comb, prod

from coordinator.cluster.placement import Placer
from rackcodes.analysis.survival import clusters_survived, decodes
from rackcodes.code import Code
from rackcodes.layout.shape import Shape
from rackcodes.plan import Layout, Place
from services.config.topology import Topology

MAX_PATTERNS = 2000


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


def clusters_survived_on(code: Code, shape: Shape, racks_survived: int) -> int:
    """How many clusters may be lost, wherever the store has put the segment."""
    if len(code.clusters) > 1:
        return clusters_survived(code).count
    count = 0
    while count + 1 < len(shape) and _survives(code, shape, count + 1, racks_survived):
        count += 1
    return count


def _survives(code: Code, shape: Shape, clusters: int, racks_survived: int) -> bool:
    """Where the placements cannot all be tried, any racks of that number must be spared."""
    sizes = sorted(map(len, code.racks))
    usable = [[nodes for nodes in racks if nodes >= sizes[0]] for racks in shape]
    counts = sorted(map(len, usable), reverse=True)
    if min(chain.from_iterable(usable)) < sizes[-1]:
        return sum(counts[:clusters]) <= racks_survived
    hits = [(racks, min(clusters, len(racks))) for racks in _rounds(code, counts)]
    if sum(hit for _, hit in hits) <= racks_survived:
        return True
    everyone = frozenset(range(code.slots))
    return prod(comb(len(racks), hit) for racks, hit in hits) <= MAX_PATTERNS and all(
        decodes(code, everyone.difference(*chain.from_iterable(lost)))
        for lost in product(*(combinations(racks, hit) for racks, hit in hits))
    )


def _rounds(code: Code, counts: list[int]) -> Iterator[list[tuple[int, ...]]]:
    """The placer deals the code's racks, largest first, one to each cluster that has room left.

    The order within a round differs from segment to segment.
    """
    waiting = sorted(code.racks, key=len, reverse=True)
    for turn in range(counts[0]):
        taking = sum(count > turn for count in counts)
        yield waiting[:taking]
        waiting = waiting[taking:]


@lru_cache(maxsize=4)
def _placing(topology: Topology) -> tuple[Placer, dict[str, int]]:
    numbers = {cluster: at for at, cluster in enumerate(topology.clusters)}
    return Placer(topology), {node.id: numbers[node.cluster] for node in topology.nodes}
