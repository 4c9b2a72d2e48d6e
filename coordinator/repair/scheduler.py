"""Taking turns from the head of the repair queue, a few at a time and within the rate limit.

Background healing, `repair` and `drain` all turn this one crank. So whoever asked, and for
whatever, the most endangered segment goes next.
"""

import asyncio
import logging
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ChunkRow, QueueRow
from coordinator.catalog.session import Session
from coordinator.cluster.standing import Outlook, read_outlook
from coordinator.errors import DamagedRow, StoreError
from coordinator.repair.progress import Outcome, Progress
from coordinator.repair.segment_repair import Repairer
from coordinator.repair.spares import SpareReleaser
from coordinator.repair.triage import Triage
from coordinator.segments.loader import SegmentLoader
from coordinator.segments.queue import ANY_URGENCY, MOST_URGENT, QueueState, Urgency
from coordinator.segments.segment import Segment
from coordinator.tasks import OnePerKey, Tasks
from rackcodes.errors import Unrecoverable
from services.clock import Clock
from services.errors import NodeError
from services.logs import log

SEGMENTS_AT_ONCE = 8
LOOK_SECONDS = 0.5
"""While turns are slow, the head of the queue is looked at this often."""


class Scheduler:
    def __init__(
        self,
        catalog: Catalog,
        loader: SegmentLoader,
        triage: Triage,
        repairer: Repairer,
        releaser: SpareReleaser,
        progress: Progress,
        tasks: Tasks,
        bytes_per_second: float,
        clock: Clock,
    ) -> None:
        self._catalog, self._loader, self._triage = catalog, loader, triage
        self._repairer, self._releaser, self._progress = repairer, releaser, progress
        self._rate, self._clock = bytes_per_second, clock
        self._turns = OnePerKey[int](tasks)
        self._choosing = asyncio.Lock()
        self._free_at = 0.0
        """When the bytes that have been booked are paid for."""

    async def advance(self, only_release: bool = False, wait: bool = True) -> bool:
        """Start what can start, and wait for a turn to end. False if there is nothing to do."""
        async with self._choosing:
            running = set(self._turns.running)
            head, outlook = await self._catalog.lookup(partial(_head, only_release=only_release))
            # A turn that has ended since may have changed its row.
            for row in (row for row in head if row.segment not in running):
                in_debt = row.size_bytes and self._clock.monotonic() < self._free_at
                if in_debt or len(self._turns.running) >= SEGMENTS_AT_ONCE:
                    break
                self._book(row.size_bytes)
                self._turns.start(row.segment, partial(self._turn, row, outlook))
        if any(row.size_bytes for row in head):
            await self._progress.working()
        elif not self._turns.running:
            await self._progress.resting()
        if wait and (head or self._turns.running):
            await self._wait()
        return bool(head or self._turns.running)

    async def settle(self) -> None:
        """Wait for the turns that are under way, and until their bytes are paid for."""
        if turns := list(self._turns.running.values()):
            await asyncio.wait(turns)
        await asyncio.sleep(max(0, self._free_at - self._clock.monotonic()))
        if not self._turns.running:
            await self._progress.resting()

    async def _wait(self) -> None:
        debt = self._free_at - self._clock.monotonic()
        seconds = debt if 0 < debt < LOOK_SECONDS else LOOK_SECONDS
        if turns := list(self._turns.running.values()):
            await asyncio.wait(turns, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        elif debt > 0:
            await asyncio.sleep(seconds)

    def _book(self, size_bytes: int) -> None:
        if self._rate and size_bytes:
            now = self._clock.monotonic()
            start = max(self._free_at, now) if size_bytes > 0 else self._free_at
            self._free_at = start + size_bytes / self._rate

    async def _turn(self, row: QueueRow, outlook: Outlook) -> None:
        outcome, unrecoverable = self._progress.begin(row.segment, row.size_bytes), False
        before: tuple[ChunkRow, ...] = ()
        try:
            if segment := await self._loader.load(row.segment):
                before = segment.chunks
                unrecoverable = not await self._work_on(segment, row, outlook, outcome)
        except DamagedRow:
            pass  # Triage sets it aside.
        except StoreError as error:
            outcome.error = error
        except Exception as error:
            outcome.failed = True
            log(
                "not mended",
                logging.ERROR,
                trace=True,
                segment=f"{row.segment:016x}",
                cause=str(error),
            )
        self._book(outcome.paced_bytes - row.size_bytes)
        end = partial(
            self._triage.end_turn,
            segment_id=row.segment,
            before=before,
            unrecoverable=unrecoverable,
        )
        try:
            await self._catalog.write(end, brief=outcome.rebuilt_chunks > 0)
        except StoreError as error:
            outcome.error = error
            await asyncio.sleep(LOOK_SECONDS)  # It is still at the head of the queue.
        self._progress.add(row.segment, row.size_bytes, outcome)

    async def _work_on(
        self, segment: Segment, row: QueueRow, outlook: Outlook, outcome: Outcome
    ) -> bool:
        """False if it is unrecoverable."""
        name = f"{row.segment:016x}"
        try:
            if row.urgency != Urgency.RELEASE:
                await self._repairer.repair(segment, outlook, outcome)
            # A move may be waiting for the very room that the spares take.
            if row.urgency >= Urgency.RESPREAD and not outcome.paced_bytes:
                await self._releaser.release(row.segment, outlook, outcome)
        except Unrecoverable:
            if not row.unrecoverable:
                self._triage.report_unrecoverable(segment, outlook)
            return False
        except NodeError as error:
            outcome.failed = row.urgency != Urgency.RELEASE
            log("not mended", logging.WARNING, segment=name, cause=str(error))
        return True


def _head(session: Session, only_release: bool) -> tuple[list[QueueRow], Outlook]:
    urgency = Urgency.RELEASE.value if only_release else ANY_URGENCY
    rows = session.rows(
        QueueRow,
        MOST_URGENT,
        state=QueueState.READY.value,
        urgency=urgency,
        limit=2 * SEGMENTS_AT_ONCE,
    )
    if only_release:
        rows = [row for row in rows if row.urgency == Urgency.RELEASE]
    return rows, read_outlook(session)
