"""The failure domains of a store: clusters hold racks, and racks hold nodes."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Node:
    id: str
    rack: str
    cluster: str
    url: str = ""
    """Where the coordinator and other nodes reach it. A local store fills this in as it starts."""
    keeper: str = ""
    """The URL of the process that can kill, freeze, wipe and restart it, where there is one."""
    weight: float = 1.0
    """Its capacity, relative to the other nodes'."""


@dataclass(frozen=True)
class Topology:
    """Ids are unique across nodes, racks and clusters, and safe in paths, URLs and headers."""

    nodes: tuple[Node, ...]

    @cached_property
    def clusters(self) -> dict[str, dict[str, list[Node]]]:
        tree: dict[str, dict[str, list[Node]]] = {}
        for node in self.nodes:
            tree.setdefault(node.cluster, {}).setdefault(node.rack, []).append(node)
        return tree

    @cached_property
    def racks(self) -> dict[str, list[Node]]:
        return {rack: nodes for racks in self.clusters.values() for rack, nodes in racks.items()}

    @property
    def shape(self) -> list[list[int]]:
        """Nodes per rack, per cluster."""
        return [[len(nodes) for nodes in racks.values()] for racks in self.clusters.values()]

    def within(self, target: str) -> list[Node]:
        """The nodes of a node, rack or cluster; none if there is no such id."""
        return [node for node in self.nodes if target in (node.id, node.rack, node.cluster)]
