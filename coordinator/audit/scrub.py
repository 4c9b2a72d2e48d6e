"""Reading everything in full: in rounds that keep to a schedule, or all at once when told to.

Each node has a round of its own, so one that is down or slow holds up no other, and what it has
not been asked about does not pass for verified.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from functools import partial

import sqlalchemy as sa

from coordinator.audit.checks import Checker
from coordinator.audit.subjects import TOP, NodeChunks, ObjectRows, Page, Subject
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import DamagedObjectRow, ScrubRow, SegmentRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import ask_for_survey
from coordinator.jobs import Job, Jobs
from coordinator.segments.codes import Codes
from coordinator.tasks import OnePerKey, Tasks
from services.clock import Clock
from services.errors import NodeError, Unreachable
from services.logs import log

ROUND_SHARE = 0.75
"""A round is spread over this much of its period. The rest is for catching up."""

RETRY_SECONDS = 60
OVERDUE_SECONDS = 3600
"""A round that has not ended after two periods and this is stuck."""

_SEGMENT_BYTES = Query(sa.select(sa.func.sum(sql(SegmentRow).c.size)))


@dataclass
class Scrubbed:
    checked_chunks: int = 0
    bad_chunks: int = 0
    unreachable_nodes: list[str] = field(default_factory=list)
    """Some of their chunks were not checked."""
    bad_rows: int = 0
    """Objects whose rows in the catalog are damaged."""


class Scrubber:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        checker: Checker,
        jobs: Jobs,
        tasks: Tasks,
        may_run: Callable[[], bool],
        period_seconds: float,
        clock: Clock,
    ) -> None:
        self._catalog, self._membership, self._checker = catalog, membership, checker
        self._jobs, self._may_run, self._period, self._clock = jobs, may_run, period_seconds, clock
        self._rows = ObjectRows(catalog, codes)
        self._running = OnePerKey[str](tasks)
        self._rechecked: DamagedObjectRow | None = None

    async def step(self) -> None:
        rounds = {
            row.subject: row for row in await self._catalog.lookup(lambda s: s.rows(ScrubRow))
        }
        nodes = [self._chunks_of(m.row.id) for m in self._membership.in_service() if m.reliable]
        subjects: list[Subject] = [self._rows, *nodes]
        for subject in subjects:
            if self._is_due(rounds.get(subject.name)):
                self._running.start(subject.name, partial(self._keep_up, subject))
        self._rechecked = await self._rows.forget_mended(self._rechecked)

    async def scrub(self) -> Scrubbed:
        """Verify everything now. Bad chunks go to quarantine and are left for repair."""
        result = Scrubbed()

        async def scrub_node(node: str) -> None:
            try:
                async for page in self._whole_round(self._chunks_of(node), job):
                    result.checked_chunks += page.checked
                    result.bad_chunks += page.bad
            except NodeError as error:
                result.unreachable_nodes = sorted([*result.unreachable_nodes, node])
                await self._doubt(node, error)

        total = await self._catalog.read(lambda session: session.number(_SEGMENT_BYTES))
        with self._jobs.track("scrub", total) as job:
            # Rows first: they say which chunks are live.
            result.bad_rows = sum([page.bad async for page in self._whole_round(self._rows, job)])
            await asyncio.gather(*map(scrub_node, list(self._membership.members)))
        log("scrub", **vars(result))
        return result

    def unverified_seconds(self, session: Session) -> float:
        """No chunk has gone longer than this without being written or read in full."""
        now, rounds = self._clock.time(), {row.subject: row for row in session.rows(ScrubRow)}
        return now - min(
            rounds[node].verified if node in rounds else self._chunks_of(node).oldest(session, now)
            for node in (member.row.id for member in self._membership.in_service())
        )

    def _chunks_of(self, node: str) -> NodeChunks:
        return NodeChunks(node, self._catalog, self._checker)

    def _is_due(self, row: ScrubRow | None) -> bool:
        if row is None or (elapsed := self._clock.time() - row.started) < 0:
            return True
        share = ROUND_SHARE * min(1, row.done / max(1, row.total)) if row.cursor else 1
        return elapsed >= share * self._period

    async def _keep_up(self, subject: Subject) -> None:
        """Verify pages until the subject's round is no longer behind."""
        row = await self._catalog.lookup(lambda session: session.get(ScrubRow, subject.name))
        while self._may_run() and self._is_due(row):
            if row is None or not row.cursor or row.started > self._clock.time():
                row = await self._catalog.read(partial(self._new_round, subject=subject, last=row))
                row = await self._catalog.write(partial(_record, row=row))
                continue
            try:
                page = await subject.verify(row.cursor)
            except NodeError as error:
                await self._doubt(subject.name, error)
                await asyncio.sleep(min(RETRY_SECONDS, self._period / 10))
                return
            verified = row.verified if page.cursor else row.started
            row = row._replace(done=row.done + page.passed, cursor=page.cursor, verified=verified)
            row = await self._catalog.write(partial(_record, row=row))

    def _new_round(self, session: Session, subject: Subject, last: ScrubRow | None) -> ScrubRow:
        now = self._clock.time()
        verified = min(now, last.verified) if last else subject.oldest(session, now)
        return ScrubRow(subject.name, now, verified, 0, subject.count(session), TOP)

    async def _whole_round(self, subject: Subject, job: Job) -> AsyncIterator[Page]:
        started, cursor = self._clock.time(), TOP
        while cursor:
            page = await subject.verify(cursor)
            cursor = page.cursor
            job.done_bytes += page.size_bytes
            yield page
        await self._catalog.write(
            partial(_record, row=ScrubRow(subject.name, started, started, 0, 0, b""))
        )

    async def _doubt(self, node: str, error: NodeError) -> None:
        """A node that answers, but not with verdicts, must not pass for healthy."""
        if not isinstance(error, Unreachable):
            log("not scrubbed", logging.WARNING, node=node, cause=str(error))
            await self._catalog.write(lambda tx: ask_for_survey(tx, node))


def stuck_rounds(session: Session, now: float, period_seconds: float) -> set[str]:
    """The subjects whose round should have ended long ago."""
    latest_start = now - 2 * period_seconds - OVERDUE_SECONDS
    return {
        row.subject for row in session.rows(ScrubRow) if row.cursor and row.started < latest_start
    }


def _record(tx: Transaction, row: ScrubRow) -> ScrubRow:
    """A round that started later and has ended takes the place of this one."""
    other = tx.get(ScrubRow, row.subject)
    if other and row.started < other.verified <= tx.now:
        return other
    tx.put(row)
    return row
