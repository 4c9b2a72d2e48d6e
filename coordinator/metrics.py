"""The coordinator's Prometheus metrics. docs/operations.md says what each one means."""

from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric
from prometheus_client.samples import Sample


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        counter, gauge = self._counter, self._gauge
        self.requests = counter("requests", "Object API requests.", "method", "status")
        self.request_seconds = Histogram(
            "rackstore_request_seconds",
            "Time to answer an object API request in full.",
            ["method"],
            registry=self.registry,
        )
        self.traffic = counter("traffic_bytes", "Symbol bytes moved.", "purpose", "distance")
        self.disk_read = counter("disk_read_bytes", "Bytes read from nodes' disks.", "purpose")
        self.stand_ins = counter("stand_in_chunks", "Chunks written away from their home.")
        self.refused_writes = counter("refused_writes", "Segments that broke the write rule.")
        self.hedges = counter("hedges", "Requests given up because their node was slow.")
        self.degraded_reads = counter("degraded_reads", "Reads that had to decode.")
        self.bad_chunks = counter("bad_chunks", "Chunks found absent or corrupt.", "found_by")
        self.rebuilt = counter("rebuilt_bytes", "Bytes of chunks rebuilt or moved.", "purpose")
        self.scrubbed = counter("scrubbed_chunks", "Chunks verified in full.")
        self.rewritten = counter("rewritten_segments", "Segments compacted or recoded.")
        self.deleted = counter("deleted_chunks", "Dead and orphaned chunks deleted.")
        self.lifecycle_actions = counter("lifecycle_actions", "Taken by rules.", "action")
        self.worker_errors = counter("worker_errors", "Failed background steps.", "worker")
        self.healthy = gauge("healthy", "1 if all nodes are up and every chunk is at home.")
        self.catalog_up = gauge("catalog_up", "1 if the catalog answered this scrape.")
        self.standbys = gauge("catalog_standbys", "Standbys that follow PostgreSQL's primary.")
        self.coordinators = gauge("coordinators", "Coordinators that are renewing their leases.")
        self.node_up = gauge("member_up", "1 if the node answers.", "node", "rack")
        self.node_in_service = gauge("member_in_service", "0 once it is drained.", "node", "rack")
        self.node_used = gauge("member_used_bytes", "Bytes in the node's chunks.", "node", "rack")
        self.node_free = gauge("member_free_bytes", "Free space on its disk.", "node", "rack")
        self.missing = gauge("missing_chunks", "Chunks known to be lost.")
        self.misplaced = gauge("misplaced_chunks", "Chunks waiting to be moved home.")
        self.unrecoverable = gauge("unrecoverable_segments", "With too few chunks within reach.")
        self.unverified_age = gauge("unverified_seconds", "Age of the oldest unverified chunk.")
        self.damaged_rows = gauge("damaged_rows", "Objects whose rows in the catalog are damaged.")
        self.held = gauge("held_chunks", "Chunks that nothing names, held before deletion.")
        self.unshipped = gauge("unshipped_commits", "Commits not yet copied into the store.")
        self.inline = gauge("inline_bytes", "Of bodies in the catalog, waiting to be packed.")
        self.small_segments = gauge("small_segments", "Segments waiting for compaction.")
        self.budget_used = gauge("memory_used_bytes", "Of the budget for segments in flight.")
        self.budget_waiting = gauge("memory_waiters", "Requests waiting for that budget.")
        self.leads = gauge("leads", "1 if this coordinator runs the background work.")

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"rackstore_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"rackstore_{name}", meaning, labels, registry=self.registry)


def added_up(collected: Iterable[list[Metric]]) -> list[Metric]:
    """Of several processes' `Metrics`, as one. A series was created when its first part was."""
    families = []
    for parts in zip(*collected, strict=True):
        series: dict[object, Sample] = {}
        for sample in (sample for part in parts for sample in part.samples):
            key = sample.name, *sample.labels.items()
            if known := series.get(key):
                values = known.value, sample.value
                is_time = sample.name.endswith("_created")
                sample = known._replace(value=min(values) if is_time else sum(values))
            series[key] = sample
        parts[0].samples = list(series.values())
        families.append(parts[0])
    return families
