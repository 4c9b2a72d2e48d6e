"""Bringing the gauges up to date for a scrape."""

import asyncio
from dataclasses import dataclass

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from coordinator.activity import Activity
from coordinator.admin.status import Health
from coordinator.audit.scrub import Scrubber
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import DRAINED
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.data.inline import inline_bytes
from coordinator.errors import Unavailable
from coordinator.gc.compactor import segments_waiting
from coordinator.metrics import Metrics

CATALOG_SECONDS = 8
"""Within Prometheus's default limit for a scrape."""
MAX_COUNTED = 100_000


@dataclass(frozen=True)
class _Collected(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


@dataclass(frozen=True)
class Gauges:
    metrics: Metrics
    health: Health
    membership: Membership
    lease: Lease
    activity: Activity
    catalog: Catalog
    scrubber: Scrubber

    async def scrape(self) -> bytes:
        """In Prometheus's text format. Without the catalog, its figures stay as they were."""
        metrics = self.metrics
        try:
            async with asyncio.timeout(CATALOG_SECONDS):
                await self._read_catalog()
        except (Unavailable, TimeoutError):
            metrics.catalog_up.set(0)
            metrics.healthy.set(0)
        metrics.leads.set(self.lease.leads)
        for member in self.membership.members.values():
            labels, report = (member.row.id, member.row.rack), member.report
            metrics.node_up.labels(*labels).set(member.answers)
            metrics.node_in_service.labels(*labels).set(member.row.role != DRAINED)
            metrics.node_used.labels(*labels).set(report.used_bytes if report else 0)
            metrics.node_free.labels(*labels).set(report.free_bytes if report else 0)
        return generate_latest(_Collected(await self.activity.all_metrics()))

    async def _read_catalog(self) -> None:
        metrics, now = self.metrics, await self.health.status()
        metrics.unverified_age.set(await self.catalog.read(self.scrubber.unverified_seconds))
        metrics.inline.set(await self.catalog.read(inline_bytes))
        metrics.small_segments.set(
            await self.catalog.read(lambda s: segments_waiting(s, MAX_COUNTED))
        )
        metrics.catalog_up.set(1)
        metrics.healthy.set(now.healthy)
        metrics.standbys.set(len(now.catalog.standbys))
        metrics.coordinators.set(sum(each.state == "up" for each in now.coordinators))
        metrics.missing.set(now.missing_chunks)
        metrics.misplaced.set(now.misplaced_chunks)
        metrics.unrecoverable.set(now.unrecoverable_segments)
        metrics.damaged_rows.set(now.damaged_rows)
        metrics.held.set(now.held_chunks)
        metrics.unshipped.set(now.unshipped_commits)
