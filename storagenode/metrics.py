"""What a node counts, for Prometheus."""

import time
from collections.abc import Iterator
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

NAMESPACE = "rackstore_node"


class HotCounters(Collector):
    """Those that every request adds to. They are plain numbers, for the event loop alone."""

    def __init__(self) -> None:
        self.requests = dict.fromkeys(("read", "put", "step", "append", "ping", "control"), 0)
        self.disk_read_bytes = self.sent_bytes = 0
        self._created = time.time()

    def collect(self) -> Iterator[CounterMetricFamily]:
        requests = CounterMetricFamily(
            f"{NAMESPACE}_requests", "Requests that bore the secret.", labels=["route"]
        )
        for route, count in self.requests.items():
            requests.add_metric([route], count, self._created)
        yield requests
        for name, meaning, value in (
            ("disk_read_bytes", "Symbol bytes read and verified.", self.disk_read_bytes),
            ("sent_bytes", "Symbol bytes sent for reads and steps.", self.sent_bytes),
        ):
            yield CounterMetricFamily(f"{NAMESPACE}_{name}", meaning, value, created=self._created)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter = partial(Counter, namespace=NAMESPACE, registry=self.registry)
        gauge = partial(Gauge, namespace=NAMESPACE, registry=self.registry)
        self.hot = HotCounters()
        self.registry.register(self.hot)
        self.failures = counter("failures", "Requests that failed.", ["kind"])
        self.written_bytes = counter("written_bytes", "Bytes of chunks made durable.")
        self.rebuilt_bytes = counter("rebuilt_bytes", "Symbol bytes rebuilt and kept.")
        self.deleted_chunks = counter("deleted_chunks", "Chunks deleted on request.")
        self.corrupt_chunks = counter("corrupt_chunks", "Chunks found corrupt or unreadable.")
        self.used_bytes = gauge("used_bytes", "Bytes in this node's chunks.")
        self.free_bytes = gauge("free_bytes", "Free space on the node's file system.")
        self.disk_fault = gauge("disk_fault", "1 while the disk as a whole cannot be relied on.")
        self.shared_bytes = gauge("shared_bytes", "Results of shared steps held for takers.")
