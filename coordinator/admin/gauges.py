"""Bringing the gauges up to date for a scrape."""

from dataclasses import dataclass

from prometheus_client import generate_latest

from coordinator.admin.status import Health
from coordinator.audit.scrub import Scrubber
from coordinator.catalog.database import Catalog
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.metrics import Metrics
from services.budget import Budget


@dataclass(frozen=True)
class Gauges:
    metrics: Metrics
    health: Health
    membership: Membership
    lease: Lease
    traffic: Traffic
    budget: Budget
    catalog: Catalog
    scrubber: Scrubber

    async def scrape(self) -> bytes:
        """In Prometheus's text format."""
        metrics, now = self.metrics, await self.health.status()
        self.traffic.publish()
        metrics.healthy.set(now.healthy)
        metrics.missing.set(now.missing_chunks)
        metrics.misplaced.set(now.misplaced_chunks)
        metrics.unrecoverable.set(now.unrecoverable_segments)
        metrics.damaged_rows.set(now.damaged_rows)
        metrics.held.set(now.held_chunks)
        metrics.unverified_age.set(await self.catalog.read(self.scrubber.unverified_seconds))
        metrics.unshipped.set(now.unshipped_commits)
        metrics.budget_used.set(self.budget.used_bytes)
        metrics.budget_waiting.set(self.budget.waiting)
        metrics.leads.set(self.lease.leads)
        for node in now.nodes:
            metrics.node_up.labels(node.id, node.rack).set(self.membership.members[node.id].answers)
            metrics.node_used.labels(node.id, node.rack).set(node.used_bytes or 0)
            metrics.node_free.labels(node.id, node.rack).set(node.free_bytes or 0)
        return generate_latest(metrics.registry)
