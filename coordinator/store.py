"""One coordinator, put together. Only this module and `app` know every part."""

import asyncio
import logging
import time
from contextlib import suppress

from coordinator.admin.margin import Margins
from coordinator.admin.status import Health
from coordinator.backup.shipper import Shipper
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import database_url, open_engine
from coordinator.catalog.rows import IdentityRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.data.reader import Reader
from coordinator.data.rewriter import Rewriter
from coordinator.data.writer import Writer
from coordinator.errors import StoreError
from coordinator.gc.collector import Collector
from coordinator.gc.compactor import Compactor
from coordinator.gc.reclaim import Reclaimer
from coordinator.gc.sweeper import Sweeper
from coordinator.jobs import Jobs
from coordinator.metrics import Metrics
from coordinator.namespace.uploads import expire_uploads
from coordinator.rebalance.drain import Drainer
from coordinator.rebalance.recoder import Recoder
from coordinator.rebalance.rehoming import Rehomer
from coordinator.repair.healer import Healer
from coordinator.repair.inventory import Checker, Inventory
from coordinator.repair.segment_repair import Repairer
from coordinator.runner import Runner, Worker
from coordinator.s3.backend import Backend
from coordinator.segments.codes import BucketCodes, Codes
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.fetch import SegmentReader
from coordinator.segments.loader import SegmentLoader
from coordinator.tasks import Tasks
from services.budget import Budget
from services.clock import Clock
from services.config.settings import CoordinatorSettings
from services.errors import SetupError
from services.logs import log
from services.protocol.node_client import NodeClient


class Store:
    def __init__(
        self, settings: CoordinatorSettings, nodes: NodeClient | None = None, clock: Clock = time
    ) -> None:
        """`nodes` and `clock` are its whole outside world, but for the catalog's database."""
        tuning, secrets = settings.tuning, settings.secrets
        self.settings, self.clock = settings, clock
        self.nodes = nodes = nodes or NodeClient(settings, secrets.store_id, secrets.node_secret)
        self.metrics = metrics = Metrics()
        self.tasks = tasks = Tasks()
        self.jobs = jobs = Jobs(clock)
        self.budget = budget = Budget(tuning.memory_bytes)
        self._runner = Runner(metrics)

        engine = open_engine(database_url(settings.database_url, settings.dir))
        self.catalog = catalog = Catalog(engine, clock)
        self.membership = membership = Membership(catalog, nodes, clock)
        self.lease = lease = Lease(catalog, tuning.lease_seconds, clock)
        self.traffic = traffic = Traffic(membership, metrics)

        self.codes = codes = Codes()
        self.bucket_codes = BucketCodes(
            codes, membership, settings.default_code, settings.allow_unsafe
        )
        self.loader = loader = SegmentLoader(catalog, codes, membership)
        self.segment_reader = SegmentReader(
            catalog, loader, membership, nodes, budget, traffic, metrics, tasks
        )
        store_id = bytes.fromhex(secrets.store_id)
        segment_writer = SegmentWriter(
            store_id, catalog, membership, nodes, traffic, metrics, tasks
        )

        reader = Reader(loader, self.segment_reader, budget, clock)
        writer = Writer(catalog, segment_writer, lease, budget, tasks)
        rewriter = Rewriter(catalog, lease, reader, segment_writer, metrics)
        self.shipper = shipper = Shipper(
            catalog, codes, membership, lease, segment_writer, settings.dir, clock
        )

        self.collector = collector = Collector(catalog, membership, nodes, metrics)
        self.sweeper = sweeper = Sweeper(
            catalog, membership, lease, nodes, tuning.sweep_seconds, clock
        )
        self.compactor = Compactor(catalog, codes, membership, lease, rewriter, clock)
        self.reclaimer = Reclaimer(membership, self.compactor, sweeper, collector, shipper)

        self.rehomer = rehomer = Rehomer(catalog, codes, membership)
        checker = Checker(membership, nodes, traffic)
        self.inventory = Inventory(
            catalog, membership, checker, metrics, jobs, tuning.scrub_seconds, clock
        )
        repairer = Repairer(
            catalog, codes, loader, membership, lease, nodes, checker, traffic, metrics, tasks
        )
        self.healer = Healer(
            catalog,
            codes,
            membership,
            lease,
            self.inventory,
            repairer,
            rehomer.step,
            metrics,
            jobs,
            tuning,
            clock,
        )
        self.recoder = Recoder(catalog, codes, lease, rewriter, jobs, clock)
        self.drainer = Drainer(
            catalog, codes, membership, rehomer, self.healer, shipper, sweeper, collector, clock
        )

        self.health = Health(settings, catalog, membership, self.inventory)
        self.margins = Margins(catalog, codes, membership)
        self.backend = Backend(
            settings, clock, catalog, codes, self.bucket_codes, membership, lease, reader, writer
        )

    def workers(self) -> list[Worker]:
        """All the background work."""
        tuning = self.settings.tuning

        def current() -> bool:
            return not self.membership.stale_mark

        def leads() -> bool:
            return current() and self.lease.leads

        return [
            Worker("nodes", self.membership.beat, 1, lambda: True),
            Worker("presence", self.lease.beat, min(1, tuning.lease_seconds / 4), current),
            Worker("journal", self.shipper.step, 0.5, current),
            Worker("snapshot", self.shipper.snapshot_step, 2, leads),
            Worker("survey", self.inventory.survey_new_disks, 1, leads),
            Worker("scrub", self.inventory.scrub_step, 1, leads),
            Worker("heal", self.healer.step, 1, lambda: self.settings.heal and leads()),
            Worker("rehome", self.rehomer.step, 1, leads),
            Worker("drain", self.drainer.step, 2, leads),
            Worker("recode", self.recoder.step, tuning.compact_seconds, leads),
            Worker("collect", self.collector.collect_dead, 1, leads),
            Worker("delete", self.collector.delete_garbage, 1, leads),
            Worker("sweep", self.sweeper.step, 1, leads),
            Worker("compact", self.compactor.step, tuning.compact_seconds, leads),
            Worker("expire", self._expire, min(600, tuning.upload_expiry_seconds / 2), leads),
        ]

    async def start(self) -> None:
        """Raises `SetupError` if the catalog, the topology and the secrets do not go together."""
        try:
            await self.catalog.write(lambda tx: claim(tx, self.settings.secrets.store_id))
            await self.membership.start(self.settings.topology)
            if not self.membership.stale_mark:
                # A lock on its folder keeps a second coordinator off an SQLite catalog.
                await self.lease.beat(alone=not self.settings.database_url)
                # A new store is balanced as it is, and should say so from its first write on.
                await self.rehomer.step()
        except StoreError as error:
            raise SetupError(str(error)) from None
        self._runner.start(self.workers())

    async def stop(self) -> None:
        await self._runner.stop()
        if not self.membership.stale_mark:
            try:
                async with asyncio.timeout(2):
                    await self.shipper.ship()
                    await self.membership.greet(self.membership.members, seconds=0.5)
            except (StoreError, TimeoutError) as error:
                log("the last commits are only in the catalog", logging.WARNING, cause=str(error))
        await self.tasks.cancel()
        with suppress(StoreError):
            await self.lease.leave()
        self.membership.stop()
        self.nodes.close()
        self.catalog.close()

    async def _expire(self) -> int:
        seconds = self.settings.tuning.upload_expiry_seconds
        return await self.catalog.write(lambda tx: expire_uploads(tx, tx.now - seconds))


def claim(tx: Transaction, store_id: str) -> None:
    """Tie a new catalog to its store, and refuse one that is tied to another."""
    row = tx.get(IdentityRow, "store")
    if row is None:
        tx.put(IdentityRow("store", store_id))
    elif row.value != store_id:
        raise SetupError(
            f"the catalog belongs to store {row.value}, and these secrets to {store_id}"
        )
