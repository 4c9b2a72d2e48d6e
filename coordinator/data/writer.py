"""Turning a request's body into durable segments, or keeping it for its commit to carry."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import SegmentRow
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Lease
from coordinator.data.inline import InlineBodies
from coordinator.data.packer import Packer
from coordinator.data.upload import Checker, Upload, require_length
from coordinator.segments.codes import Pinned
from coordinator.segments.extents import Received, Written
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.lifetime import register
from coordinator.tasks import Tasks
from services.budget import Budget
from services.config.settings import SMALL_OBJECT_BYTES
from services.http.client import Bytes

HASH_INLINE_BYTES = 32 * 1024


class Writer:
    def __init__(
        self,
        catalog: Catalog,
        segments: SegmentWriter,
        inline: InlineBodies,
        lease: Lease,
        budget: Budget,
        tasks: Tasks,
    ) -> None:
        self._catalog, self._inline, self._lease, self._tasks = catalog, inline, lease, tasks
        self._packer = Packer(segments, lease, tasks)
        # One of their own, so that small writes never queue behind larger ones.
        middling = Packer(segments, lease, tasks)
        self._new_upload = partial(Upload, segments, middling, lease, budget, set[Upload]())

    @asynccontextmanager
    async def receive(
        self,
        pinned: Pinned,
        body: AsyncIterable[Bytes],
        size: int | None,
        checker: Checker,
        may_inline: bool = False,
    ) -> AsyncIterator[Received]:
        """Take a body of `size` bytes, if that is known. Nothing is visible until the caller,
        inside the block, passes the result to `extents.attach`. On any error the space comes back.
        """
        written: list[Written] = []
        with self._lease.hold(()) as hold:
            try:
                received: Received = written
                if size is None or size > SMALL_OBJECT_BYTES:
                    await self._new_upload(pinned, size, checker, hold).run(body, written)
                elif data := await _receive_small(body, size, checker):
                    if may_inline and self._inline.admit(pinned, size):
                        received = data
                    else:
                        written.append(await self._packer.add(pinned, data, hold))
                yield received
            except BaseException:
                if written:
                    self._tasks.spawn(self._catalog.write(lambda tx: _give_up(tx, written)))
                raise


async def _receive_small(body: AsyncIterable[Bytes], size: int, checker: Checker) -> bytes:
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
    return data


def _give_up(tx: Transaction, written: list[Written]) -> None:
    """Enter the segments as dead, unless the commit did happen or another object shares them."""
    for piece in written:
        if not tx.get(SegmentRow, piece.segment.row.id):
            register(tx, piece.segment, live_bytes=0)
