"""Where a segment's slots belong.

Each segment ranks clusters, racks and nodes by a hash of its id and theirs, and takes the best.
So every coordinator gets the same answer, and a new rack or node takes about its share from the
others and changes nothing else.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from xxhash import xxh3_64_hexdigest, xxh3_64_intdigest

from rackcodes.code import Code
from rackcodes.errors import DoesNotFit
from rackcodes.layout.shape import describe_shape, racks_hold, smallest_shape
from services.config.topology import Node, Topology


def ranked(segment: int, weights: Mapping[str, float], wanted: int) -> list[str]:
    """Names in an order whose first `wanted` include each about in proportion to its weight.

    This is Rosén's Pareto sampling, with a hash for the random number.
    """
    scale = wanted / sum(weights.values())

    def rank(name: str) -> float:
        draw = (xxh3_64_intdigest(name.encode(), segment) >> 12) / 2**52
        share = min(weights[name] * scale, 1 - 1e-9)
        return draw / (1 - draw) * (1 - share) / share

    return sorted(weights, key=rank)


class Placer:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._nodes = {node.id: node for node in topology.nodes}
        self._rack_weights = {rack: _weight(nodes) for rack, nodes in topology.racks.items()}
        listed = sorted((node.id, node.weight) for node in topology.nodes)
        self.version = int(xxh3_64_hexdigest(repr(listed).encode())[:15], 16)
        """Placers of one version give the same homes."""

    def homes(self, code: Code, segment: int, present: Sequence[str] = ()) -> list[str]:
        """A node for each slot. Given the `present` homes, as few as possible differ from them."""
        was = [self._nodes.get(node) for node in present]
        rack_was = [_common(was[slot] for slot in slots) if was else None for slots in code.racks]
        racks: dict[int, str] = {}
        for groups, clusters in self._choose_clusters(code, segment, rack_was):
            chosen = self._choose_racks(code, segment, groups, clusters)
            for size in {len(code.racks[group]) for group in groups}:
                alike = [group for group in groups if len(code.racks[group]) == size]
                before = [node.rack if (node := rack_was[group]) else "" for group in alike]
                racks.update(zip(alike, _keeping([chosen[g] for g in alike], before), strict=True))
        homes = [""] * code.slots
        for group, slots in enumerate(code.racks):
            weights = {node.id: node.weight for node in self.topology.racks[racks[group]]}
            nodes = ranked(segment, weights, len(slots))[: len(slots)]
            before = [present[slot] if present else "" for slot in slots]
            for slot, home in zip(slots, _keeping(nodes, before), strict=True):
                homes[slot] = home
        return homes

    def _choose_clusters(
        self, code: Code, segment: int, rack_was: Sequence[Node | None]
    ) -> list[tuple[Sequence[int], list[str]]]:
        """The code's racks, in sets, each with the clusters that it may use."""
        clusters = self.topology.clusters
        if len(code.clusters) < 2 or not clusters:
            return [(range(len(code.racks)), list(clusters))]
        weights = {c: sum(self._rack_weights[r] for r in racks) for c, racks in clusters.items()}
        free = ranked(segment, weights, len(code.clusters))
        needs = [sorted((len(code.racks[g]) for g in gs), reverse=True) for gs in code.clusters]
        result: list[tuple[Sequence[int], list[str]]] = []
        for need in sorted({tuple(need) for need in needs}, key=sum, reverse=True):
            alike = [gs for gs, n in zip(code.clusters, needs, strict=True) if tuple(n) == need]
            roomy = [c for c in free if racks_hold([*map(len, clusters[c].values())], need)]
            chosen = roomy[: len(alike)]
            if len(chosen) < len(alike):
                raise self._does_not_fit(code)
            free = [cluster for cluster in free if cluster not in chosen]
            before = [n.cluster if (n := _common(rack_was[g] for g in gs)) else "" for gs in alike]
            result += [(gs, [c]) for gs, c in zip(alike, _keeping(chosen, before), strict=True)]
        return result

    def _choose_racks(
        self, code: Code, segment: int, groups: Sequence[int], clusters: list[str]
    ) -> dict[int, str]:
        """A rack for each of the code's, spread as evenly over the clusters as they allow.

        A read group is kept within one cluster, if one has room for it.
        """
        weights = {r: self._rack_weights[r] for c in clusters for r in self.topology.clusters[c]}
        if not weights:
            raise self._does_not_fit(code)
        free = ranked(segment, weights, len(groups))
        taken = dict.fromkeys(clusters, 0)
        racks, chosen = self.topology.racks, {}

        def cluster_of(rack: str) -> str:
            return racks[rack][0].cluster

        for together in _reading_together(code, groups):
            size = len(code.racks[together[0]])
            fitting = [rack for rack in free if len(racks[rack]) >= size]
            if len(fitting) < len(together):
                raise self._does_not_fit(code)
            if len(together) > 1:
                room = Counter(map(cluster_of, fitting))
                if roomy := [cluster for cluster in room if room[cluster] >= len(together)]:
                    best = min(roomy, key=taken.__getitem__)
                    fitting = [rack for rack in fitting if cluster_of(rack) == best]
            for group in together:
                rack = chosen[group] = min(fitting, key=lambda r: taken[cluster_of(r)])
                taken[cluster_of(rack)] += 1
                fitting.remove(rack)
                free.remove(rack)
        return chosen

    def _does_not_fit(self, code: Code) -> DoesNotFit:
        return DoesNotFit(
            f"code {code.name} needs {describe_shape(smallest_shape(code))}, "
            f"and the nodes that take data are {describe_shape(self.topology.shape or [[]])}"
        )


def _reading_together(code: Code, groups: Sequence[int]) -> list[list[int]]:
    """The code's racks, largest first. Those of one size and one read group come as one list."""
    reader = {slot: at for at, slots in enumerate(code.read_groups) for slot in slots}
    together: dict[tuple[int, int], list[int]] = {}
    for group in sorted(groups, key=lambda group: -len(code.racks[group])):
        slots = code.racks[group]
        together.setdefault((len(slots), reader.get(slots[0], -1 - group)), []).append(group)
    return list(together.values())


def _keeping(chosen: Sequence[str], before: Sequence[str]) -> list[str]:
    """`chosen`, ordered so that each name that was there before keeps its position."""
    kept = [
        name if name in chosen and name not in before[:i] else "" for i, name in enumerate(before)
    ]
    new = (name for name in chosen if name not in kept)
    return [name or next(new) for name in kept]


def _common(nodes: Iterable[Node | None]) -> Node | None:
    """One of the nodes that still take data, to stand for the rack or cluster of them all."""
    return next(filter(None, nodes), None)


def _weight(nodes: Iterable[Node]) -> float:
    return sum(node.weight for node in nodes)
