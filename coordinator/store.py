"""One coordinator, put together. Only this module and `app` know every part."""

import asyncio
import logging
import time
from contextlib import suppress

from coordinator.admin.margin import Margins
from coordinator.admin.status import Health
from coordinator.audit.checks import Checker
from coordinator.audit.scrub import Scrubber
from coordinator.audit.survey import Surveyor
from coordinator.backup.commit_log import CommitLog
from coordinator.backup.holders import Paces
from coordinator.backup.log_writer import LogWriter
from coordinator.backup.shipper import Shipper
from coordinator.backup.snapshots import Snapshotter
from coordinator.backup.storing import BackupWriter
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import CatalogAway, database_url, new_engine, open_engine
from coordinator.catalog.rows import IdentityRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import Membership
from coordinator.cluster.sourcing import require_place
from coordinator.cluster.traffic import Traffic
from coordinator.data.inline import InlineBodies
from coordinator.data.reader import Reader
from coordinator.data.rewriter import Rewriter
from coordinator.data.writer import Writer
from coordinator.errors import CatalogDown, StoreError
from coordinator.gc.collector import Collector
from coordinator.gc.compactor import Compactor
from coordinator.gc.expirer import Expirer
from coordinator.gc.orphans import Orphans
from coordinator.gc.reclaim import Reclaimer
from coordinator.gc.shortage import Shortages
from coordinator.gc.sweeper import Sweeper
from coordinator.jobs import Jobs
from coordinator.metrics import Metrics
from coordinator.namespace.uploads import expire_uploads
from coordinator.rebalance.drain import Drainer
from coordinator.rebalance.recoder import Recoder
from coordinator.rebalance.rehoming import Rehomer
from coordinator.repair.copier import Copier
from coordinator.repair.healer import Healer
from coordinator.repair.progress import Progress
from coordinator.repair.relay import Relay
from coordinator.repair.scheduler import Scheduler
from coordinator.repair.segment_repair import Repairer
from coordinator.repair.spares import SpareReleaser
from coordinator.repair.triage import Triage
from coordinator.runner import Runner, Worker
from coordinator.s3.access.rules import RuleBook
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

FIRST_SURVEY_SECONDS = 2


class Store:
    def __init__(
        self,
        settings: CoordinatorSettings,
        nodes: NodeClient | None = None,
        clock: Clock = time,
        lease_id: str = "",
    ) -> None:
        """`nodes` and `clock` are its whole outside world, but for the catalog's database."""
        tuning, secrets = settings.tuning, settings.secrets
        self.settings, self.clock = settings, clock
        self.nodes = nodes = nodes or NodeClient(settings, secrets.store_id, secrets.node_secret)
        self.metrics = metrics = Metrics()
        self.tasks = tasks = Tasks()
        self.jobs = jobs = Jobs(clock)
        self.budget = budget = Budget(tuning.memory_bytes // tuning.workers)
        self._runner = Runner(metrics)
        self._joined = False

        url = database_url(settings.database_url, settings.dir)
        engine = new_engine(url) if settings.waits_for_catalog else open_engine(url)
        self.catalog = catalog = Catalog(engine, clock, has_workers=tuning.workers > 1)
        self.lineage = lineage = Lineage(catalog, settings.trust_catalog)
        self.membership = membership = Membership(catalog, lineage, nodes, clock)
        self.lease = lease = Lease(
            catalog, tuning.lease_seconds, clock, settings.name, settings.rack, lease_id
        )
        self._shortages = Shortages(catalog, membership, lease)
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

        self.inline = inline = InlineBodies(
            catalog, codes, membership, lease, segment_writer, tasks, tuning.inline_bytes
        )

        backups = BackupWriter(catalog, codes, membership, lease, segment_writer)
        self.snapshots = snapshots = Snapshotter(catalog, lease, backups, settings.dir)
        self.shipper = shipper = Shipper(catalog, lease, backups, snapshots, inline, clock)
        self.collector = collector = Collector(catalog, membership, lease, nodes, shipper, metrics)
        log_writer = LogWriter(lineage, membership, nodes, traffic, Paces(clock))
        self.commit_log = CommitLog(
            catalog, codes, membership, log_writer, collector.ship, metrics, tasks
        )

        self.reader = reader = Reader(loader, self.segment_reader, budget, clock)
        writer = Writer(catalog, segment_writer, inline, lease, budget, tasks)
        rewriter = Rewriter(catalog, membership, lease, reader, segment_writer, metrics)
        self.backend = Backend(
            settings,
            clock,
            catalog,
            codes,
            self.bucket_codes,
            lineage,
            membership,
            lease,
            reader,
            writer,
            inline,
            self.commit_log,
            RuleBook(catalog, clock, shared=catalog.is_shared),
        )

        self.orphans = Orphans(catalog, membership, tuning.hold_seconds, clock)
        self.sweeper = sweeper = Sweeper(
            catalog, membership, lease, nodes, tuning.sweep_seconds, clock
        )
        self.compactor = Compactor(catalog, codes, membership, lease, rewriter, collector, clock)
        self.expirer = Expirer(catalog, metrics, clock)

        self.checker = checker = Checker(catalog, membership, nodes, traffic, metrics)
        self.surveyor = surveyor = Surveyor(
            catalog, membership, checker, sweeper, tasks, self._serves
        )
        self.scrubber = Scrubber(
            catalog,
            codes,
            membership,
            checker,
            jobs,
            tasks,
            self._leads,
            tuning.scrub_seconds,
            clock,
        )

        self.rehomer = rehomer = Rehomer(catalog, codes, membership)
        self.triage = triage = Triage(catalog, codes, membership, tuning.grace_seconds, clock)
        relay = Relay(store_id, membership, nodes, budget)
        copier = Copier(catalog, membership, lease, nodes, traffic, metrics, relay)
        repairer = Repairer(catalog, codes, loader, membership, checker, copier)
        releaser = SpareReleaser(catalog, loader, membership, nodes, checker, metrics, clock)
        progress = Progress(catalog, membership, jobs, clock)
        scheduler = Scheduler(
            catalog, loader, triage, repairer, releaser, progress, tasks, tuning.repair_rate, clock
        )
        self.healer = healer = Healer(
            catalog,
            membership,
            surveyor,
            triage,
            scheduler,
            progress,
            shipper,
            rehomer.step,
            settings.heal,
            clock,
        )

        self.recoder = Recoder(
            catalog, codes, lease, inline, rewriter, healer.give_way, jobs, clock
        )
        self.drainer = Drainer(
            catalog, codes, membership, rehomer, healer, snapshots, sweeper, collector, clock
        )
        self.reclaimer = Reclaimer(
            membership,
            inline,
            self.compactor,
            sweeper,
            self.orphans,
            collector,
            snapshots,
            healer.release_spares,
        )
        self.health = Health(settings, catalog, lineage, membership, lease, clock)
        self.margins = Margins(catalog, codes, membership)

    def workers(self) -> list[Worker]:
        """All the background work."""
        tuning, serves, leads = self.settings.tuning, self._serves, self._leads
        return [
            Worker("nodes", self.membership.beat, 1, lambda: True),
            Worker("join", self._join, 0.2, lambda: self.lineage.proven and not self._joined),
            Worker("presence", self.lease.beat, min(1, tuning.lease_seconds / 4), serves),
            Worker("space", self._shortages.step, 1, lambda: serves() and self.catalog.is_shared),
            Worker("pack", self.inline.step, 1, serves),
            Worker("journal", self.shipper.step, 0.5, serves),
            Worker("snapshot", self.snapshots.step, 2, leads),
            Worker("survey", self.surveyor.step, 1, leads),
            Worker("scrub", self.scrubber.step, 1, leads),
            Worker("triage", self.triage.step, 0.5, leads),
            Worker("heal", self.healer.step, 0.5, leads),
            Worker("rehome", self.rehomer.step, 1, leads),
            Worker("drain", self.drainer.step, 2, leads),
            Worker("recode", self.recoder.step, tuning.compact_seconds, leads),
            Worker("collect", self.collector.collect_dead, 1, leads),
            Worker("delete", self.collector.delete_garbage, 1, leads),
            Worker("sweep", self.sweeper.step, 1, leads),
            Worker("orphans", self.orphans.step, 1, leads),
            Worker("compact", self.compactor.step, tuning.compact_seconds, leads),
            Worker("expire", self._expire, min(600, tuning.upload_expiry_seconds / 2), leads),
            Worker("lifecycle", self.expirer.step, min(5, tuning.lifecycle_day_seconds / 4), leads),
        ]

    async def start(self) -> None:
        """Raises `SetupError` if the catalog, the topology and the secrets do not go together."""
        try:
            await self.catalog.write(lambda tx: claim(tx, self.settings.secrets.store_id))
            await self.membership.start(self.settings.topology)
            self.commit_log.start()
            require_place(self.settings.rack, self.membership.peers.values())
            if self.lineage.proven:
                await self._join()
            else:
                await self.membership.greet(self.membership.members, seconds=2)
        except StoreError as error:
            kind = CatalogAway if isinstance(error, CatalogDown) else SetupError
            raise kind(str(error)) from None
        self._runner.start(self.workers())

    async def stop(self) -> None:
        await self._runner.stop()
        await self.tasks.cancel()
        if self._serves():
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

    async def _join(self) -> None:
        """Take up work, once the nodes have vouched for the catalog."""
        await self.membership.join(self.settings.topology)
        # A lock on its folder keeps a second coordinator off an SQLite catalog.
        await self.lease.beat(alone=not self.settings.database_url)
        await self.membership.greet(self.membership.members, seconds=2)
        self._joined = True
        # A store that is in order should say so from the start.
        await self.rehomer.step()
        await self.surveyor.finish(self.membership.members, FIRST_SURVEY_SECONDS)

    def _serves(self) -> bool:
        return self._joined and self.lineage.proven

    def _leads(self) -> bool:
        return self._serves() and self.lease.leads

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
