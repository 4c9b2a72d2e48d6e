"""What a hello asks of the disk, done off the event loop and waited for only so long."""

import asyncio
import math
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

from services.clock import Clock
from services.errors import Refused
from storagenode.disk.health import Health, Trial
from storagenode.disk.holder import FolderHolder
from storagenode.disk.space import SpaceManager
from storagenode.folder.folder import Folder
from storagenode.folder.mark import Offer

WAIT_SECONDS = 1.5
"""Below the time that a coordinator gives a hello. One with a new mark waits twice as long."""
HUNG_SECONDS = 5.0
PROBE_SECONDS = 0.9
"""The least time between two probes, however many coordinators say hello."""
DIRECTORIES_PER_PROBE = 512


class DiskProbe:
    def __init__(
        self,
        holder: FolderHolder,
        space: SpaceManager,
        health: Health,
        executor: Executor,
        clock: Clock,
    ) -> None:
        """`executor` is not that of requests, which a hung disk would fill."""
        self._holder, self._space, self._health = holder, space, health
        self._executor, self._clock = executor, clock
        self._visit: asyncio.Future[None] | None = None
        self._refusal = ""
        self._waits_in_vain = 0
        self._probed_at = -math.inf
        self._unprobed: list[str] = []

    async def visit(self, offer: Offer, shipped: int = 0) -> None:
        """Look the disk over and offer it a mark, or give up waiting. Raises only Refused."""
        advances = offer.continues(self._holder.folder.mark.value)
        try:
            async with asyncio.timeout(2 * WAIT_SECONDS if advances else WAIT_SECONDS):
                while self._visit and not self._visit.done():
                    await asyncio.shield(self._visit)
                self._health.note_progress()
                self._waits_in_vain = 0
                loop = asyncio.get_running_loop()
                self._visit = loop.run_in_executor(self._executor, self._run, offer, shipped)
                await asyncio.shield(self._visit)
        except TimeoutError:
            self._note_wait()
        if self._refusal:
            raise Refused(self._refusal)

    def _note_wait(self) -> None:
        """One wait in vain proves nothing: the whole process may have been held up."""
        self._waits_in_vain += 1
        if self._waits_in_vain > 1 and self._health.silent_seconds >= HUNG_SECONDS:
            folder = self._holder.folder
            trial = Trial("answer", "write", folder.mark.path, folder.rewrite_mark)
            cause = f"the disk at {folder.path} has not answered for {HUNG_SECONDS:g} s"
            self._health.note_fault(trial, cause)

    def _run(self, offer: Offer, shipped: int) -> None:
        look = Trial("folder", "use", str(self._holder.folder.path), self._holder.current)
        try:
            with self._holder.changing:
                try:
                    self._tend(self._holder.current(), offer, shipped)
                    # What failed because the folder went meanwhile is no fault of the next one.
                    self._space.measure(self._holder.current())
                except OSError as error:
                    self._health.note_error(look, error)
        except Refused as refusal:
            self._refusal = str(refusal)
        else:
            self._refusal = ""

    def _tend(self, folder: Folder, offer: Offer, shipped: int) -> None:
        write_mark = Trial("mark", "write", folder.mark.path, folder.rewrite_mark)
        before = folder.mark.value
        try:
            folder.making_room(partial(folder.mark.consider, offer))
        except OSError as error:
            self._health.note_error(write_mark, error)
        if self._clock.monotonic() - self._probed_at >= PROBE_SECONDS:
            self._probed_at = self._clock.monotonic()
            self._health.retry()
            folder.ballast.refresh()
            self._probe_directories(folder)
            if folder.mark.value == before:
                self._health.attempt(write_mark)
        if folder.intact():
            self._space.trim_quarantine(folder)
            self._space.fit_ballast(folder)
            if offer.mark == folder.mark.value:
                folder.log.release(shipped)
            if folder.log.is_idle():
                folder.rewrite_mark()  # The record that has the mark may be cut off.
                folder.log.shrink()

    def _probe_directories(self, folder: Folder) -> None:
        """The fixed ones every time, and those of data chunks in turn."""
        if not self._unprobed:
            with suppress(OSError):  # The trial of their parent meets it again.
                self._unprobed = folder.chunks.data_directories()
        turn = self._unprobed[:DIRECTORIES_PER_PROBE]
        del self._unprobed[:DIRECTORIES_PER_PROBE]
        for path in (str(folder.path), *folder.chunks.roots, *turn):
            self._health.attempt(Trial(path, "use", path, partial(folder.chunks.probe, path)))
