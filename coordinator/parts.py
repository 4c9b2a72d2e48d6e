"""What the data path and the background work both stand on."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from typing import Any

from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import database_url, open_engine
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Presence
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.metrics import Metrics
from coordinator.segments.codes import Codes
from coordinator.segments.segment import Segment, load_segment
from services.budget import Budget
from services.config.settings import CoordinatorSettings
from services.logs import log
from services.protocol.node_client import NodeClient
from services.traffic import Purpose, Tally


class Parts:
    def __init__(self, settings: CoordinatorSettings) -> None:
        self.settings = settings
        self.catalog = Catalog(open_engine(database_url(settings.database_url, settings.dir)))
        self.nodes = NodeClient(settings, settings.secrets.store_id, settings.secrets.node_secret)
        self.membership = Membership(self.catalog, self.nodes)
        self.presence = Presence(self.catalog, settings.tuning.lease_seconds)
        self.budget = Budget(settings.tuning.memory_bytes)
        self.codes = Codes()
        self.metrics = Metrics()
        self.traffic = Traffic(self.metrics)
        self.tasks: set[asyncio.Task[Any]] = set()

    def count(self, purpose: Purpose, tally: Tally) -> None:
        self.traffic.count(purpose, tally, self.nodes.peers)

    async def segment(self, segment: int) -> Segment | None:
        """As the catalog has it now."""
        loaded = await self.catalog.lookup(lambda s: load_segment(s, self.codes, segment))
        if loaded and any(c.node not in self.membership.members for c in loaded.chunks):
            await self.membership.refresh()
        return loaded

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        """Run `work` on its own until it ends or the coordinator stops. A failure is logged."""
        task = asyncio.create_task(work)
        self.tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    def note(self, change: Callable[[Transaction], Any]) -> None:
        """Write something that nobody waits for, and that a sweep or scrub would find again."""
        self.spawn(self.catalog.write(change))

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self.tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log("task failed", logging.WARNING, error=repr(error))
