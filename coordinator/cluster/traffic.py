"""Adds up what the receivers counted, by purpose and by distance."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from coordinator.cluster.membership import Membership
from coordinator.metrics import Metrics
from services.protocol.wire import Peer
from services.traffic import COORDINATOR, Flow, Purpose, Tally


@dataclass
class Totals:
    in_rack_bytes: int = 0
    cross_rack_bytes: int = 0
    """Includes `cross_cluster_bytes`."""
    cross_cluster_bytes: int = 0
    coordinator_bytes: int = 0
    """Between a node and the coordinator, which is in no rack."""
    disk_read_bytes: int = 0

    def add(self, tally: Tally, peers: Mapping[str, Peer]) -> None:
        self.disk_read_bytes += tally.disk_read_bytes
        for flow in tally.flows:
            if COORDINATOR in (flow.source, flow.target):
                self.coordinator_bytes += flow.size_bytes
                continue
            source, target = peers[flow.source], peers[flow.target]
            if source.rack == target.rack:
                self.in_rack_bytes += flow.size_bytes
            else:
                self.cross_rack_bytes += flow.size_bytes
            if source.cluster != target.cluster:
                self.cross_cluster_bytes += flow.size_bytes


class Traffic:
    """Since this coordinator started, for the requests that it made."""

    def __init__(self, membership: Membership, metrics: Metrics) -> None:
        self.totals: defaultdict[Purpose, Totals] = defaultdict(Totals)
        self.flows: Counter[tuple[Purpose, str, str]] = Counter()
        """Bytes from node to node."""
        self.served: Counter[str] = Counter()
        """Bytes from each node for users' reads."""
        self._membership, self._metrics = membership, metrics
        self._published: dict[tuple[str, str], int] = {}

    def count(self, purpose: Purpose, tally: Tally) -> None:
        self.totals[purpose].add(tally, self._membership.peers)
        for flow in tally.flows:
            if _between_nodes(flow):
                self.flows[purpose, flow.source, flow.target] += flow.size_bytes
            elif purpose == "read":
                self.served[flow.source] += flow.size_bytes

    def publish(self) -> None:
        """Bring the metrics up to date. Their distances do not overlap, so they can be summed."""
        for purpose, totals in self.totals.items():
            for distance, size in (
                ("in_rack", totals.in_rack_bytes),
                ("cross_rack", totals.cross_rack_bytes - totals.cross_cluster_bytes),
                ("cross_cluster", totals.cross_cluster_bytes),
                ("coordinator", totals.coordinator_bytes),
            ):
                self._metrics.traffic.labels(purpose, distance).inc(
                    self._news(purpose, distance, size)
                )
            read = self._news(purpose, "disk", totals.disk_read_bytes)
            self._metrics.disk_read.labels(purpose).inc(read)

    def _news(self, purpose: str, kind: str, total: int) -> int:
        before, self._published[purpose, kind] = self._published.get((purpose, kind), 0), total
        return total - before


def _between_nodes(flow: Flow) -> bool:
    return COORDINATOR not in (flow.source, flow.target)
