"""Asking nodes whether they have what the catalog says: a survey looks, a scrub reads it all."""

import asyncio
import logging
from collections import defaultdict
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import LOST, ChunkRow, CounterRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.hedging import wait_for_prompt
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import survey_counter
from coordinator.cluster.traffic import Traffic
from coordinator.jobs import Jobs
from coordinator.metrics import Metrics
from coordinator.segments.segment import (
    CHUNKS_OF,
    CHUNKS_ON,
    SEGMENT_COUNT,
    SEGMENTS_AFTER,
    name_of,
    ref_of,
    set_lost,
)
from coordinator.tasks import abandon
from services.clock import Clock
from services.errors import NodeError, Unreachable
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient
from services.traffic import Tally

SURVEY_PAGE = 1000
SCRUB_PAGE = 32
MAX_SCRUB_PAUSE_SECONDS = 3600
SCRUB_CURSOR, SCRUB_DUE, SCRUB_TOTAL = "scrub-cursor", "scrub-due-ms", "scrub-total"

_segments = sql(SegmentRow)
_SEGMENT_BYTES = Query(sa.select(sa.func.sum(_segments.c.size)))


@dataclass
class Scrubbed:
    checked_chunks: int
    bad_chunks: int
    unreachable_nodes: list[str]
    """Some of their chunks were not checked."""


class Checker:
    def __init__(self, membership: Membership, nodes: NodeClient, traffic: Traffic) -> None:
        self._membership, self._nodes, self._traffic = membership, nodes, traffic

    async def bad_among(self, node: str, chunks: list[ChunkRow], read_all: bool) -> list[ChunkRow]:
        """Those of a node's chunks that it finds absent or corrupt. Raises `NodeError`."""
        if not self._membership.members[node].answers:
            raise Unreachable(f"node {node} is down", node)
        request = wire.Check([ref_of(chunk) for chunk in chunks], read_all)
        task = asyncio.create_task(self._nodes.check(node, request))
        try:
            if await wait_for_prompt(self._membership, {task: node}, patient=True):
                raise Unreachable(f"node {node} went down", node)
            checked = task.result()
        finally:
            abandon([task])
        self._traffic.count("scrub", Tally(disk_read_bytes=checked.disk_read_bytes))
        names = {*checked.absent, *checked.corrupt}
        return [chunk for chunk in chunks if str(name_of(chunk)) in names]


class Inventory:
    def __init__(
        self,
        catalog: Catalog,
        membership: Membership,
        checker: Checker,
        metrics: Metrics,
        jobs: Jobs,
        scrub_seconds: float,
        clock: Clock,
    ) -> None:
        self._catalog, self._membership, self._checker = catalog, membership, checker
        self._metrics, self._jobs, self._scrub_seconds = metrics, jobs, scrub_seconds
        self._clock = clock

    def unsurveyed(self, session: Session) -> list[str]:
        """Nodes with a new disk whose chunks have not been counted yet."""
        nodes = [member.row.id for member in self._membership.in_service()]
        counters = {row.name for row in session.rows(CounterRow)}
        return [node for node in nodes if survey_counter(node) in counters]

    async def survey_new_disks(self) -> bool:
        await asyncio.gather(*map(self._survey, await self._catalog.read(self.unsurveyed)))
        return False

    async def survey_all(self) -> None:
        await asyncio.gather(*(self._survey(m.row.id) for m in self._membership.in_service()))

    async def scrub(self) -> Scrubbed:
        """Verify every chunk now. Bad ones go to quarantine and are left for repair."""
        result, after = Scrubbed(0, 0, []), 0
        total = await self._catalog.read(lambda session: session.number(_SEGMENT_BYTES))
        with self._jobs.track("scrub", total) as job:
            while page := await self._scrub_page(after, result):
                after = page[-1].id
                job.done_bytes += sum(row.size for row in page)
        log("scrub", **vars(result))
        return result

    async def scrub_step(self) -> bool:
        """One page, if it is due. Pages are spaced so that a whole round takes `scrub_seconds`."""
        catalog = self._catalog
        names = SCRUB_CURSOR, SCRUB_DUE, SCRUB_TOTAL
        after, due_ms, total = await catalog.lookup(lambda s: [s.counter(name) for name in names])
        seconds = self._scrub_seconds
        if 0 < due_ms / 1000 - self._clock.time() <= seconds:
            return False
        if not after:
            total = await catalog.read(lambda session: session.number(SEGMENT_COUNT))
        page = await self._scrub_page(after, Scrubbed(0, 0, []))
        pause = min(MAX_SCRUB_PAUSE_SECONDS, seconds * SCRUB_PAGE / max(total, SCRUB_PAGE))
        after = page[-1].id if len(page) == SCRUB_PAGE else 0
        rows = map(CounterRow, names, (after, int((self._clock.time() + pause) * 1000), total))
        await catalog.write(lambda tx: tx.put(*rows))
        if pause < 1:
            await asyncio.sleep(pause)
        return pause < 1

    async def _survey(self, node: str) -> None:
        catalog, counter = self._catalog, survey_counter(node)
        asked = await catalog.lookup(lambda session: session.get(CounterRow, counter))
        at = {"segment": 0, "slot": 0}

        def next_page(session: Session) -> list[ChunkRow]:
            return session.rows(ChunkRow, CHUNKS_ON, node=node, limit=SURVEY_PAGE, **at)

        try:
            while page := await catalog.read(next_page):
                await self._check(node, page, read_all=False)
                at = {"segment": page[-1].segment, "slot": page[-1].slot}
        except NodeError:
            return

        def done(tx: Transaction) -> None:
            if asked and tx.get(CounterRow, counter) == asked:
                tx.delete(asked)

        if asked:
            await catalog.write(done)

    async def _scrub_page(self, after: int, result: Scrubbed) -> list[SegmentRow]:
        def look(session: Session) -> tuple[list[SegmentRow], dict[str, list[ChunkRow]]]:
            page = session.rows(SegmentRow, SEGMENTS_AFTER, after=after, limit=SCRUB_PAGE)
            by_node = defaultdict(list)
            for row in (row for row in page if not row.dead_at):
                for chunk in session.rows(ChunkRow, CHUNKS_OF, segment=row.id):
                    by_node[chunk.node].append(chunk)
            return page, by_node

        async def scrub_node(node: str, chunks: list[ChunkRow]) -> None:
            try:
                bad = await self._check(node, chunks, read_all=True)
            except NodeError:
                result.unreachable_nodes = sorted({*result.unreachable_nodes, node})
                return
            result.checked_chunks += len(chunks)
            result.bad_chunks += bad
            self._metrics.scrubbed.inc(len(chunks))

        page, by_node = await self._catalog.read(look)
        await asyncio.gather(*(scrub_node(node, chunks) for node, chunks in by_node.items()))
        return page

    async def _check(self, node: str, chunks: list[ChunkRow], read_all: bool) -> int:
        """Record which are lost, and which of the lost are back. Returns how many are bad."""
        bad = await self._checker.bad_among(node, chunks, read_all)
        back = list({chunk for chunk in chunks if chunk.state == LOST}.difference(bad))
        if back and not read_all:
            # Its head proves little: a chunk that failed a read may not have reached quarantine.
            await self._check(node, back, read_all=True)
            back = []
        if not bad and not back:
            return 0

        def record(tx: Transaction) -> int:
            set_lost(tx, back, False)
            return set_lost(tx, bad, True)

        count = await self._catalog.write(record)
        if new := min(count, sum(chunk.state != LOST for chunk in bad)):
            self._metrics.bad_chunks.labels("scrub" if read_all else "survey").inc(new)
            log("bad chunks", logging.WARNING, node=node, chunks=new)
        return count
