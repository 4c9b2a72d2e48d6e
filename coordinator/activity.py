"""What a coordinator has moved and counted since it started, added up over its workers."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

from prometheus_client import Metric

from coordinator.cluster.traffic import Totals, Traffic
from coordinator.data.read_log import LATEST_READS, Read
from coordinator.data.reader import Reader
from coordinator.metrics import Metrics, added_up
from services.budget import Budget

AskOthers = Callable[..., Awaitable[list[Any]]]
"""Every other worker's answer to a question. It raises rather than leave one out."""


async def no_others(*_: object) -> list[Any]:
    return []


@dataclass(frozen=True)
class NodeFlow:
    purpose: str
    source: str
    target: str
    bytes: int


@dataclass(frozen=True)
class TrafficSoFar:
    totals: dict[str, Totals]
    flows: list[NodeFlow]
    read_bytes: dict[str, int]
    """From each node, for all reads."""
    reads: list[Read]
    """The latest, the newest first."""


@dataclass(frozen=True)
class Activity:
    metrics: Metrics
    traffic: Traffic
    budget: Budget
    reader: Reader
    ask_others: AskOthers = no_others

    def own_metrics(self) -> list[Metric]:
        self.traffic.publish()
        self.metrics.budget_used.set(self.budget.used_bytes)
        self.metrics.budget_waiting.set(self.budget.waiting)
        return list(self.metrics.registry.collect())

    async def all_metrics(self) -> list[Metric]:
        """The gauges of the store are set in the first worker only, and are 0 in the others."""
        others = await self.ask_others("metrics")
        return added_up([self.own_metrics(), *others])

    async def traffic_so_far(self) -> TrafficSoFar:
        parts: list[TrafficSoFar] = await self.ask_others("traffic")
        totals = defaultdict(Totals, {str(p): sums for p, sums in self.traffic.totals.items()})
        flows = Counter[tuple[str, str, str]](dict(self.traffic.flows.items()))
        served = self.traffic.served.copy()
        reads = list(map(_as_it_stands, self.reader.log.latest()))
        for part in parts:
            for purpose, more in part.totals.items():
                pairs = zip(astuple(totals[purpose]), astuple(more), strict=True)
                totals[purpose] = Totals(*map(sum, pairs))
            flows.update({(f.purpose, f.source, f.target): f.bytes for f in part.flows})
            served.update(part.read_bytes)
            reads = sorted(reads + part.reads, key=lambda read: -read.started)[:LATEST_READS]
        listed = [NodeFlow(*ends, size) for ends, size in flows.items()]
        return TrafficSoFar(dict(totals), listed, dict(sorted(served.items())), reads)

    async def find_read(self, read_id: str) -> Read | None:
        if read := self.reader.log.find(read_id):
            return _as_it_stands(read)
        return next(filter(None, await self.ask_others("read", read_id)), None)


def _as_it_stands(read: Read) -> Read:
    return replace(read, read_bytes=dict(sorted(read.read_bytes.items())))
