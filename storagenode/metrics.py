"""What a node counts, for Prometheus."""

from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter = partial(Counter, namespace="rackstore_node", registry=self.registry)
        gauge = partial(Gauge, namespace="rackstore_node", registry=self.registry)
        self.requests = counter("requests", "Requests that bore the secret.", ["route"])
        self.failures = counter("failures", "Requests that failed.", ["kind"])
        self.written_bytes = counter("written_bytes", "Bytes of chunks made durable.")
        self.disk_read_bytes = counter("disk_read_bytes", "Symbol bytes read and verified.")
        self.sent_bytes = counter("sent_bytes", "Symbol bytes sent for reads and steps.")
        self.rebuilt_bytes = counter("rebuilt_bytes", "Symbol bytes rebuilt and kept.")
        self.deleted_chunks = counter("deleted_chunks", "Chunks deleted on request.")
        self.corrupt_chunks = counter("corrupt_chunks", "Chunks found corrupt or unreadable.")
        self.used_bytes = gauge("used_bytes", "Bytes in this node's chunks.")
        self.free_bytes = gauge("free_bytes", "Free space on the node's file system.")
        self.disk_fault = gauge("disk_fault", "1 while the disk as a whole cannot be relied on.")
        self.shared_bytes = gauge("shared_bytes", "Results of shared steps held for takers.")
