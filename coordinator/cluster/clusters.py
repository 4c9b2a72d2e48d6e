"""How many whole clusters a code survives, wherever placement puts a segment."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, combinations, product
from math import comb, prod

from coordinator.cluster.placement import Placer
from rackcodes.analysis.survival import clusters_survived, decodes, losses_survived
from rackcodes.code import Code
from rackcodes.errors import DoesNotFit
from rackcodes.layout.shape import Shape

MAX_PATTERNS = 2000
PLACEMENTS = 32
"""Read groups are kept within clusters, which spreads a segment less. So this many are tried."""


@lru_cache(maxsize=64)
def clusters_survived_on(code: Code, placer: Placer, racks_survived: int) -> int:
    """It is 0 if the code no longer fits the topology."""
    try:
        placements = [placer.homes(code, n) for n in range(PLACEMENTS if code.read_groups else 1)]
    except DoesNotFit:
        return 0
    count = clusters_survived_in(code, placer.topology.shape, racks_survived)
    if not count or not code.read_groups or len(code.clusters) > 1:
        return count
    return min(count, *(_survived_at(code, homes, placer) for homes in placements))


def clusters_survived_in(code: Code, shape: Shape, racks_survived: int) -> int:
    """By the topology's shape alone, which leaves read groups aside."""
    if len(code.clusters) > 1:
        return clusters_survived(code).count
    count = 0
    while count + 1 < len(shape) and _survives(code, shape, count + 1, racks_survived):
        count += 1
    return count


def _survived_at(code: Code, homes: list[str], placer: Placer) -> int:
    cluster_of = {node.id: node.cluster for node in placer.topology.nodes}
    groups: dict[str, set[int]] = {}
    for slot, home in enumerate(homes):
        groups.setdefault(cluster_of[home], set()).add(slot)
    return losses_survived(code, list(map(frozenset, groups.values()))).count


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
