"""Keeping the repair queue complete and in order, a page at a time.

Its work follows what has changed: rows that are new, the segments of a node that has just been
written off, the rows that wait when a node's standing changes, and those whose timer has run out.
"""

import asyncio
import logging
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from coordinator.backup.journal import is_shipped
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import AWAY, LOST, ChunkRow, CounterRow, QueueRow, StandingRow
from coordinator.catalog.session import Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import ask_for_survey
from coordinator.cluster.safety import protection
from coordinator.cluster.standing import Outlook, Standing, read_outlook, standing_of
from coordinator.errors import DamagedRow, Unavailable
from coordinator.repair.needs import need_of
from coordinator.segments import queue
from coordinator.segments.codes import Codes
from coordinator.segments.queue import ANY_URGENCY, MOST_URGENT, QueueState, Urgency
from coordinator.segments.segment import Segment, load_segment, require_known_nodes, segments_on
from services.clock import Clock
from services.logs import log
from services.protocol.chunk import holds_catalog

PAGE = 100
WALKED = -1
RETRY_SECONDS, MAX_RETRY_SECONDS = 10, 3600
"""After a turn that changed nothing. It doubles each time."""
FREE_SETBACKS = 3
SHIPPING_SECONDS = 1
MAX_NAMED, NAMING_SECONDS = 10, 10
REVIEW, REVIEW_AGAIN = "review-from", "review-again"
"""Counters: the segment from which the queue is being gone over, or 0; and 1 if that is to start
afresh once it has ended, so that a node that keeps changing cannot starve the queue's end."""

_queue = sql(QueueRow)
_DUE = Query(
    sa.select(_queue.c.segment)
    .where(sa.text("due > 0"), _queue.c.due <= sa.bindparam("now"))
    .order_by(_queue.c.due)
    .limit(PAGE)
)


class Triage:
    def __init__(
        self,
        catalog: Catalog,
        codes: Codes,
        membership: Membership,
        grace_seconds: float,
        clock: Clock,
    ) -> None:
        self._catalog, self._codes, self._membership = catalog, codes, membership
        self._grace_seconds, self._clock = grace_seconds, clock
        self._worked = asyncio.Event()
        self._named, self._named_since = 0, 0.0

    async def step(self) -> bool:
        """True if there is more to do at once."""
        await self.record_standings()
        if not await self._catalog.lookup(partial(_has_work, now=self._clock.time())):
            return False
        more = await self._catalog.write(self._work)
        self._worked.set()
        return more

    async def wait_for_work(self, seconds: float) -> None:
        """Until rows may have become ready, or at most that long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._worked.wait()
        self._worked.clear()

    async def record_standings(self, overdue: Collection[str] = ()) -> None:
        """Nodes that are `overdue` are waited for no longer, though their grace has not ended."""
        overdue = {*overdue, *self._past_grace()}

        def changed(session: Session) -> dict[str, tuple[Standing, Standing]]:
            recorded = {row.node: Standing(row.standing) for row in session.rows(StandingRow)}
            changes = {}
            for node, member in list(self._membership.members.items()):
                old = recorded.get(node, Standing.SERVING)
                new = standing_of(member, node in overdue or old.written_off)
                if new is not old:
                    changes[node] = old, new
            return changes

        def record(tx: Transaction) -> None:
            for node, (old, new) in changed(tx).items():
                tx.put(StandingRow(node, new.value, 0 if new.written_off else WALKED))
                if old is Standing.FAILING:
                    ask_for_survey(tx, node)
                review_queue(tx)

        if await self._catalog.lookup(changed):
            await self._catalog.write(record)

    async def review(self) -> None:
        """Have everything that waits tried again."""
        await self._catalog.write(review_queue)

    def end_turn(
        self, tx: Transaction, segment_id: int, before: tuple[ChunkRow, ...], unrecoverable: bool
    ) -> None:
        """It is not tried again at once if its chunks are as they were `before` the turn, or
        turns keep finding more of them lost."""
        old = tx.get(QueueRow, segment_id)
        new = self._assessed(tx, read_outlook(tx), segment_id, old)
        chunks = tuple(tx.rows(ChunkRow, queue.CHUNKS_OF, segment=segment_id))
        if new and new.state == QueueState.READY:
            worse = new.lost > len([chunk for chunk in before if chunk.state == LOST])
            if chunks == before or (worse and new.attempts >= FREE_SETBACKS):
                doublings = min(max(0, new.attempts - FREE_SETBACKS), 20)
                pause = min(MAX_RETRY_SECONDS, RETRY_SECONDS * 2**doublings)
                new = _waiting(new, tx.now + pause)
            if chunks == before or worse:
                new = new._replace(attempts=new.attempts + 1)
            new = new._replace(unrecoverable=int(unrecoverable))
        queue.save(tx, [(old, new)])

    def report_unrecoverable(self, segment: Segment, outlook: Outlook) -> None:
        """The log names a few at a time. `rackstore damaged` has them all."""
        if (now := self._clock.monotonic()) > self._named_since + NAMING_SECONDS:
            self._named_since, self._named = now, 0
        self._named += 1
        if self._named <= MAX_NAMED:
            silent = sorted({c.node for c in segment.chunks if not outlook.of(c.node).answers})
            level = logging.WARNING if silent else logging.ERROR
            log("unrecoverable", level, segment=f"{segment.row.id:016x}", waiting_for=silent)

    def _past_grace(self) -> set[str]:
        """Nodes that went down with a rack mate are written off with it, and rebuilt together."""
        now, members = self._clock.monotonic(), self._membership.members.values()
        down = {m.row: now - m.down_since for m in members if not m.answers}
        racks = {row.rack for row, seconds in down.items() if seconds > self._grace_seconds}
        return {
            row.id
            for row, seconds in down.items()
            if row.rack in racks and seconds > self._grace_seconds / 2
        }

    def _work(self, tx: Transaction) -> bool:
        pages = [_new_page(tx), _walk_page(tx), _review_page(tx), _due_page(tx, tx.now)]
        self._assess(tx, (segment for page in pages for segment in page))
        return any(len(page) >= PAGE for page in pages) or is_walking(tx)

    def _assess(self, tx: Transaction, segments: Iterable[int]) -> None:
        outlook, changes = read_outlook(tx), []
        for segment in dict.fromkeys(segments):
            old = tx.get(QueueRow, segment)
            changes.append((old, self._assessed(tx, outlook, segment, old)))
        queue.save(tx, changes)

    def _assessed(
        self, tx: Transaction, outlook: Outlook, segment_id: int, old: QueueRow | None
    ) -> QueueRow | None:
        """The row that the segment is to have."""
        try:
            segment = self._load(tx, outlook, segment_id)
        except DamagedRow:
            return _waiting(old or QueueRow(segment_id), tx.now + RETRY_SECONDS)._replace(
                unrecoverable=1
            )
        if segment is None or (need := need_of(segment, outlook, self._membership.peers)) is None:
            return None
        row = queue.counted(tx, old, segment_id, segment.chunks)
        if holds_catalog(segment_id):
            row = row._replace(away=self._exposed_chunks(segment))
        # What a turn has found unrecoverable stays so until another turn says otherwise.
        unrecoverable = need.unrecoverable or (
            row.unrecoverable and need.urgency < Urgency.RESPREAD
        )
        row = row._replace(
            state=QueueState.READY.value,
            urgency=int(need.urgency),
            due=0.0,
            unrecoverable=int(unrecoverable),
            size_bytes=need.chunks * segment.chunk_bytes,
        )
        if need.unrecoverable and not (old and old.unrecoverable):
            self.report_unrecoverable(segment, outlook)
        if not need.possible:
            return _waiting(row)
        if need.urgency == Urgency.RELEASE and not is_shipped(
            tx, max(s.since for s in segment.spares)
        ):
            return _waiting(row, tx.now + SHIPPING_SECONDS)
        return row

    def _exposed_chunks(self, segment: Segment) -> int:
        """Those that are away from home, if that leaves them to a single node or rack."""
        if not (away := [chunk for chunk in segment.chunks if chunk.state == AWAY]):
            return 0
        nodes, pinned = [chunk.node for chunk in segment.chunks], segment.pinned
        safe = protection(pinned.code, nodes, self._membership.peers).covers(pinned.promise)
        return 0 if safe else len(away)

    def _load(self, tx: Transaction, outlook: Outlook, segment_id: int) -> Segment | None:
        """None unless it is alive. Spares on nodes that will not be back are forgotten."""
        segment = load_segment(tx, self._codes, segment_id)
        if segment is None or segment.row.dead_at:
            return None
        require_known_nodes(segment, outlook.nodes)
        if not segment.nodes <= self._membership.peers.keys():
            raise Unavailable("another coordinator has just added nodes")
        if retired := [spare for spare in segment.spares if outlook.is_retired(spare.node)]:
            tx.delete(*retired)
            return load_segment(tx, self._codes, segment_id)
        return segment


def _waiting(row: QueueRow, due: float = 0.0) -> QueueRow:
    return row._replace(state=QueueState.WAITING.value, due=due)


def review_queue(tx: Transaction) -> None:
    """Something has changed that may matter to any row."""
    under_way = tx.counter(REVIEW) > 1
    tx.put(CounterRow(REVIEW_AGAIN if under_way else REVIEW, 1))


def _has_work(session: Session, now: float) -> bool:
    return is_walking(session) or bool(_new_page(session, 1) or _due_page(session, now))


def is_walking(session: Session) -> bool:
    """Whether a node's segments, or the whole queue, are being gone through."""
    unwalked = any(row.walked != WALKED for row in session.rows(StandingRow))
    return unwalked or session.counter(REVIEW) > 0


def _new_page(session: Session, limit: int = PAGE) -> list[int]:
    state = QueueState.NEW.value
    rows = session.rows(QueueRow, MOST_URGENT, state=state, urgency=ANY_URGENCY, limit=limit)
    return [row.segment for row in rows]


def _due_page(session: Session, now: float) -> list[int]:
    return [segment for (segment,) in session.tuples(_DUE, now=now)]


def _walk_page(tx: Transaction) -> list[int]:
    """The next segments on any of the nodes that have been written off."""
    rows = [row for row in tx.rows(StandingRow) if row.walked != WALKED]
    # A rack's nodes share their segments, so those that are furthest behind go together.
    after = min((row.walked for row in rows), default=0)
    found = {row: segments_on(tx, row.node, after, PAGE) for row in rows}
    page = sorted({segment for segments in found.values() for segment in segments})[:PAGE]
    # Past the end of a page that was cut short, its node's segments are not known.
    reached = min([*page[-1:], *(ids[-1] for ids in found.values() if len(ids) == PAGE)], default=0)
    for row, ids in found.items():
        ended = len(ids) < PAGE and max(ids, default=0) <= reached
        tx.put(row._replace(walked=WALKED if ended else max(row.walked, reached)))
    return page


def _review_page(tx: Transaction) -> list[int]:
    if not (start := tx.counter(REVIEW)):
        return []
    rows = tx.page(QueueRow, QueueRow(start - 1), PAGE)
    # Failures under the old standings say nothing of how long to wait after the next.
    tx.put(*(row._replace(attempts=0) for row in rows if row.attempts))
    page = [row.segment for row in rows]
    if len(page) == PAGE:
        tx.put(CounterRow(REVIEW, page[-1] + 1))
    else:
        tx.put(CounterRow(REVIEW, tx.counter(REVIEW_AGAIN)), CounterRow(REVIEW_AGAIN, 0))
    return page
