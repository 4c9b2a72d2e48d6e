"""Turning a request's body into durable segments."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from typing import Protocol

from coordinator.catalog.rows import SegmentRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.hedging import abandon
from coordinator.cluster.lease import Hold
from coordinator.data.packer import SMALL_OBJECT_BYTES, Packer
from coordinator.errors import Invalid
from coordinator.parts import Parts
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import Written
from coordinator.segments.fanout import memory_needed, segment_buffer, store_segment
from coordinator.segments.segment import MAX_SEGMENT_BYTES, SMALL_SEGMENT_BYTES, register
from services.budget import Grant
from services.http.client import Bytes

SEGMENTS_IN_FLIGHT = 2
"""Per upload: one is received while the last is stored."""
LINGER_SECONDS = 2.0
"""An upload that fills its segment more slowly gives the memory up if others are waiting."""
HASH_INLINE_BYTES = 32 * 1024


class Checker(Protocol):
    """Sees every byte of a body, in order, and may refuse it at the end."""

    def update(self, data: Bytes, /) -> None:
        """Called on another thread for large pieces."""

    def finish(self) -> None:
        """Raises if the body is not what the client said it would be."""


class Writer:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._packer = Packer(parts)
        self._uploads: set[_Upload] = set()

    @asynccontextmanager
    async def receive(
        self, pinned: Pinned, body: AsyncIterable[Bytes], size: int | None, checker: Checker
    ) -> AsyncIterator[list[Written]]:
        """Store a body of `size` bytes, if that is known. Nothing is visible until the caller,
        inside the block, passes the result to `content.attach`. On any error the space comes back.
        """
        written: list[Written] = []
        with self._parts.presence.hold(()) as hold:
            try:
                if size is not None and size <= SMALL_OBJECT_BYTES:
                    await self._receive_small(pinned, body, size, checker, hold, written)
                else:
                    upload = _Upload(self._parts, pinned, size, checker, hold, self._uploads)
                    await upload.run(body, written)
                yield written
            except BaseException:
                if written:
                    self._parts.note(lambda tx: _give_up(tx, written))
                raise

    async def _receive_small(
        self,
        pinned: Pinned,
        body: AsyncIterable[Bytes],
        size: int,
        checker: Checker,
        hold: Hold,
        written: list[Written],
    ) -> None:
        pieces, received = [], 0
        async for piece in body:
            pieces.append(piece)
            received += len(piece)
            _require_length(received, size, ended=False)
        _require_length(received, size, ended=True)
        data = b"".join(pieces)
        if size <= HASH_INLINE_BYTES:
            checker.update(data)
        else:
            await asyncio.to_thread(checker.update, data)
        checker.finish()
        if data:
            written.append(await self._packer.add(pinned, data, hold))


class _Upload:
    """One large body. It holds memory only for bytes that have started to arrive."""

    def __init__(
        self,
        parts: Parts,
        pinned: Pinned,
        size: int | None,
        checker: Checker,
        hold: Hold,
        uploads: set["_Upload"],
    ) -> None:
        self._parts, self._pinned, self._size = parts, pinned, size
        self._checker, self._hold, self._uploads = checker, hold, uploads
        self._received = self._filled = self._capacity = 0
        self._open: tuple[memoryview, Grant, asyncio.TimerHandle] | None = None
        self._storing: list[asyncio.Task[Written]] = []
        self._hashing: asyncio.Task[None] | None = None

    async def run(self, body: AsyncIterable[Bytes], written: list[Written]) -> None:
        self._uploads.add(self)
        try:
            async for piece in body:
                _require_length(self._received + len(piece), self._size, ended=False)
                rest = memoryview(piece)
                while rest:
                    if self._open is None:
                        await self._settle(written, SEGMENTS_IN_FLIGHT - 1)
                        await self._start_segment()
                    rest = self._fill(rest)
            _require_length(self._received, self._size, ended=True)
            self._cut()
            await self._settle(written, 0)
            self._checker.finish()
        finally:
            self._uploads.discard(self)
            if self._open:
                self._open[1].release()
                self._open[2].cancel()
            abandon(dict.fromkeys([*self._storing, *filter(None, [self._hashing])]))
            written += [
                task.result()
                for task in self._storing
                if task.done() and not task.cancelled() and not task.exception()
            ]

    async def _start_segment(self) -> None:
        """Segments shrink as uploads multiply, so that all of them keep moving."""
        code, budget = self._pinned.code, self._parts.budget
        share = budget.total_bytes // (SEGMENTS_IN_FLIGHT * len(self._uploads))
        fair = share * MAX_SEGMENT_BYTES // memory_needed(code, MAX_SEGMENT_BYTES)
        capacity = min(MAX_SEGMENT_BYTES, max(SMALL_SEGMENT_BYTES, fair))
        if self._size is not None:
            left = self._size - self._received
            # Equal parts, so that the last is not a sliver.
            capacity = -(-left // -(-left // capacity))
        grant = await budget.take(memory_needed(code, capacity))
        timer = asyncio.get_running_loop().call_later(LINGER_SECONDS, self._linger)
        self._open = segment_buffer(code, capacity), grant, timer
        self._capacity, self._filled = capacity, 0

    def _fill(self, data: memoryview) -> memoryview:
        """Returns what did not fit."""
        if self._open is None:
            return data
        count = min(len(data), self._capacity - self._filled)
        self._open[0][self._filled : self._filled + count] = data[:count]
        self._filled += count
        self._received += count
        if self._filled == self._capacity:
            self._cut()
        return data[count:]

    def _linger(self) -> None:
        if self._parts.budget.waiting:
            self._cut()
        elif self._open:
            timer = asyncio.get_running_loop().call_later(LINGER_SECONDS / 4, self._linger)
            self._open = *self._open[:2], timer

    def _cut(self) -> None:
        if self._open is None:
            return
        (buffer, grant, timer), self._open = self._open, None
        timer.cancel()
        self._hashing = asyncio.create_task(self._hash(self._hashing, buffer[: self._filled]))
        task = asyncio.create_task(self._store(buffer, self._filled, self._hashing))
        task.add_done_callback(lambda _: grant.release())
        self._storing.append(task)

    async def _hash(self, earlier: asyncio.Task[None] | None, data: memoryview) -> None:
        if earlier:
            await earlier
        await asyncio.to_thread(self._checker.update, data)

    async def _store(self, buffer: memoryview, length: int, hashing: asyncio.Task[None]) -> Written:
        segment = self._hold.cover(self._parts.presence.new_id())
        stored = await store_segment(self._parts, self._pinned, segment, buffer, length)
        await hashing
        return Written(stored, 0, length)

    async def _settle(self, written: list[Written], leave: int) -> None:
        while len(self._storing) > leave:
            written.append(await self._storing[0])
            del self._storing[0]


def _require_length(received: int, size: int | None, ended: bool) -> None:
    if size is not None and (received > size or (ended and received < size)):
        raise Invalid(f"the body is not of the stated length, {size} bytes")


def _give_up(tx: Transaction, written: list[Written]) -> None:
    """Enter the segments as dead, unless the commit did happen or another object shares them."""
    for piece in written:
        if not tx.get(SegmentRow, piece.segment.row.id):
            register(tx, piece.segment, live_bytes=0)
