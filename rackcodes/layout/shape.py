"""Fitting a code to a topology, given as the nodes of each rack of each cluster."""

from collections import Counter
from collections.abc import Sequence

from rackcodes.code import Code
from rackcodes.errors import DoesNotFit
from rackcodes.layout.regroup import regroup

Shape = Sequence[Sequence[int]]


def smallest_shape(code: Code) -> list[list[int]]:
    """The code's own shape: the nodes of each rack of each cluster."""
    clusters = code.clusters or (range(len(code.racks)),)
    return [[len(code.racks[rack]) for rack in racks] for racks in clusters]


def lay_out(code: Code, clusters: Shape) -> Code:
    """The code as this topology can hold it, each of its racks in a rack of the topology.

    A code with racks of its own comes back unchanged. A loose one is regrouped to survive the
    most racks, which may be none. Raises `DoesNotFit`.
    """
    racks = [nodes for cluster in clusters for nodes in cluster if nodes > 0]
    own = [len(rack) for rack in code.racks]
    if code.loose:
        if sum(racks) < code.slots:
            raise DoesNotFit(
                f"{code.name} needs {_count(code.slots, 'node')}; the topology has {sum(racks)}"
            )
        largest = sorted((min(nodes, code.slots) for nodes in racks), reverse=True)
        return regroup(code, tuple(largest[: code.slots]), own_shape_fits=racks_hold(racks, own))
    needed = smallest_shape(code)
    if not (_holds_clusters(clusters, needed) if code.clusters else racks_hold(racks, own)):
        raise DoesNotFit(
            f"{code.name} needs {describe_shape(needed)}; "
            f"the topology has {describe_shape(clusters if code.clusters else [racks])}"
        )
    return code


def describe_shape(clusters: Shape) -> str:
    """A shape in words, such as "3 clusters of 3 racks of 2 nodes"."""
    if len(clusters) == 1:
        return _describe_racks(clusters[0])
    kinds = Counter(_describe_racks(racks) for racks in clusters)
    words = [f"{_count(count, 'cluster')} of {kind}" for kind, count in kinds.items()]
    return ", and ".join(words) or "no racks"


def _describe_racks(racks: Sequence[int]) -> str:
    sizes = sorted(Counter(racks).items(), reverse=True)
    words = [f"{_count(count, 'rack')} of {_count(size, 'node')}" for size, count in sizes]
    return " and ".join(words) or "no racks"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def racks_hold(racks: Sequence[int], needed: Sequence[int]) -> bool:
    """Whether racks of these sizes can give each of the `needed` sizes a rack of its own."""
    pairs = zip(sorted(racks, reverse=True), sorted(needed, reverse=True), strict=False)
    return len(racks) >= len(needed) and all(have >= need for have, need in pairs)


def _holds_clusters(clusters: Shape, needed: Shape) -> bool:
    """Whether each needed cluster can have one of its own: a matching, by augmenting paths."""
    hosts = [
        [at for at, racks in enumerate(clusters) if racks_hold(racks, need)] for need in needed
    ]
    guest_of: dict[int, int] = {}

    def seat(guest: int, tried: set[int]) -> bool:
        for host in hosts[guest]:
            if host not in tried:
                tried.add(host)
                if host not in guest_of or seat(guest_of[host], tried):
                    guest_of[host] = guest
                    return True
        return False

    return all(seat(guest, set()) for guest in range(len(needed)))
