"""Asking nodes whether they have what the catalog says: a survey looks, a scrub reads it all."""

import asyncio
import logging
import time
from collections import defaultdict
from dataclasses import dataclass

import sqlalchemy as sa

from coordinator.catalog.rows import LOST, ChunkRow, CounterRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.hedging import abandon, wait_for_prompt
from coordinator.cluster.roster import survey_counter
from coordinator.jobs import Jobs
from coordinator.parts import Parts
from coordinator.rebalance.rehoming import SEGMENTS_AFTER
from coordinator.segments.segment import CHUNKS_OF, SEGMENT_COUNT, name_of, ref_of, set_lost
from services.errors import NodeError, Unreachable
from services.logs import log
from services.protocol import wire
from services.traffic import Tally

SURVEY_PAGE = 1000
SCRUB_PAGE = 32
MAX_SCRUB_PAUSE_SECONDS = 3600
SCRUB_CURSOR, SCRUB_DUE, SCRUB_TOTAL = "scrub-cursor", "scrub-due-ms", "scrub-total"

_chunks, _segments = sql(ChunkRow), sql(SegmentRow)
CHUNKS_ON = Query(
    sa.select(_chunks)
    .where(_chunks.c.node == sa.bindparam("node"))
    .where(
        sa.tuple_(_chunks.c.segment, _chunks.c.slot)
        > sa.tuple_(sa.bindparam("segment", type_=sa.BigInteger), sa.bindparam("slot"))
    )
    .order_by(_chunks.c.segment, _chunks.c.slot)
    .limit(sa.bindparam("limit"))
)
_SEGMENT_BYTES = Query(sa.select(sa.func.sum(_segments.c.size)))


@dataclass
class Scrubbed:
    checked_chunks: int
    bad_chunks: int
    unreachable_nodes: list[str]
    """Some of their chunks were not checked."""


class Inventory:
    def __init__(self, parts: Parts, jobs: Jobs) -> None:
        self._parts, self._jobs = parts, jobs

    def unsurveyed(self, session: Session) -> list[str]:
        """Nodes with a new disk whose chunks have not been counted yet."""
        nodes = [member.row.id for member in self._parts.membership.in_service()]
        counters = {row.name for row in session.rows(CounterRow)}
        return [node for node in nodes if survey_counter(node) in counters]

    async def survey_new_disks(self) -> bool:
        await asyncio.gather(*map(self._survey, await self._parts.catalog.read(self.unsurveyed)))
        return False

    async def survey_all(self) -> None:
        await asyncio.gather(*(self._survey(m.row.id) for m in self._parts.membership.in_service()))

    async def scrub(self) -> Scrubbed:
        """Verify every chunk now. Bad ones go to quarantine and are left for repair."""
        result, after = Scrubbed(0, 0, []), 0
        total = await self._parts.catalog.read(lambda session: session.number(_SEGMENT_BYTES))
        with self._jobs.track("scrub", total) as job:
            while page := await self._scrub_page(after, result):
                after = page[-1].id
                job.done_bytes += sum(row.size for row in page)
        log("scrub", **vars(result))
        return result

    async def scrub_step(self) -> bool:
        """One page, if it is due. Pages are spaced so that a whole round takes `scrub_seconds`."""
        catalog = self._parts.catalog
        names = SCRUB_CURSOR, SCRUB_DUE, SCRUB_TOTAL
        after, due_ms, total = await catalog.lookup(lambda s: [s.counter(name) for name in names])
        seconds = self._parts.settings.tuning.scrub_seconds
        if 0 < due_ms / 1000 - time.time() <= seconds:
            return False
        if not after:
            total = await catalog.read(lambda session: session.number(SEGMENT_COUNT))
        page = await self._scrub_page(after, Scrubbed(0, 0, []))
        pause = min(MAX_SCRUB_PAUSE_SECONDS, seconds * SCRUB_PAGE / max(total, SCRUB_PAGE))
        after = page[-1].id if len(page) == SCRUB_PAGE else 0
        rows = map(CounterRow, names, (after, int((time.time() + pause) * 1000), total))
        await catalog.write(lambda tx: tx.put(*rows))
        if pause < 1:
            await asyncio.sleep(pause)
        return pause < 1

    async def _survey(self, node: str) -> None:
        catalog, counter = self._parts.catalog, survey_counter(node)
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
            self._parts.metrics.scrubbed.inc(len(chunks))

        page, by_node = await self._parts.catalog.read(look)
        await asyncio.gather(*(scrub_node(node, chunks) for node, chunks in by_node.items()))
        return page

    async def _check(self, node: str, chunks: list[ChunkRow], read_all: bool) -> int:
        """Record which are lost, and which of the lost are back. Returns how many are bad."""
        parts = self._parts
        bad = await bad_among(parts, node, chunks, read_all)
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

        count = await parts.catalog.write(record)
        if new := min(count, sum(chunk.state != LOST for chunk in bad)):
            parts.metrics.bad_chunks.labels("scrub" if read_all else "survey").inc(new)
            log("bad chunks", logging.WARNING, node=node, chunks=new)
        return count


async def bad_among(
    parts: Parts, node: str, chunks: list[ChunkRow], read_all: bool
) -> list[ChunkRow]:
    """Those of a node's chunks that it finds absent or corrupt. Raises `NodeError`."""
    if not parts.membership.members[node].answers:
        raise Unreachable(f"node {node} is down", node)
    request = wire.Check([ref_of(chunk) for chunk in chunks], read_all)
    task = asyncio.create_task(parts.nodes.check(node, request))
    try:
        if await wait_for_prompt(parts.membership, {task: node}, patient=True):
            raise Unreachable(f"node {node} went down", node)
        checked = task.result()
    finally:
        abandon({task: node})
    parts.count("scrub", Tally(disk_read_bytes=checked.disk_read_bytes))
    names = {*checked.absent, *checked.corrupt}
    return [chunk for chunk in chunks if str(name_of(chunk)) in names]
