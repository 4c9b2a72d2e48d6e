"""Turning a request's body into durable segments."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import SegmentRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Hold, Lease
from coordinator.data.packer import SMALL_OBJECT_BYTES, Packer
from coordinator.data.upload import Checker, Upload, require_length
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import Written
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.lifetime import register
from coordinator.tasks import Tasks
from services.budget import Budget
from services.http.client import Bytes

HASH_INLINE_BYTES = 32 * 1024


class Writer:
    def __init__(
        self, catalog: Catalog, segments: SegmentWriter, lease: Lease, budget: Budget, tasks: Tasks
    ) -> None:
        self._catalog, self._lease, self._tasks = catalog, lease, tasks
        self._packer = Packer(segments, lease, tasks)
        self._new_upload = partial(Upload, segments, lease, budget, set[Upload]())

    @asynccontextmanager
    async def receive(
        self, pinned: Pinned, body: AsyncIterable[Bytes], size: int | None, checker: Checker
    ) -> AsyncIterator[list[Written]]:
        """Store a body of `size` bytes, if that is known. Nothing is visible until the caller,
        inside the block, passes the result to `content.attach`. On any error the space comes back.
        """
        written: list[Written] = []
        with self._lease.hold(()) as hold:
            try:
                if size is not None and size <= SMALL_OBJECT_BYTES:
                    await self._receive_small(pinned, body, size, checker, hold, written)
                else:
                    await self._new_upload(pinned, size, checker, hold).run(body, written)
                yield written
            except BaseException:
                if written:
                    self._tasks.spawn(self._catalog.write(lambda tx: _give_up(tx, written)))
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
            require_length(received, size, ended=False)
        require_length(received, size, ended=True)
        data = b"".join(pieces)
        if size <= HASH_INLINE_BYTES:
            checker.update(data)
        else:
            await asyncio.to_thread(checker.update, data)
        checker.finish()
        if data:
            written.append(await self._packer.add(pinned, data, hold))


def _give_up(tx: Transaction, written: list[Written]) -> None:
    """Enter the segments as dead, unless the commit did happen or another object shares them."""
    for piece in written:
        if not tx.get(SegmentRow, piece.segment.row.id):
            register(tx, piece.segment, live_bytes=0)
