"""Running the steps of a plan that fall to this node, and pulling the rest from their nodes.

A step never waits for memory or for a turn. Whatever does wait (a write, a rebuild) depends only
on steps, so nodes that pull from each other cannot deadlock.
"""

import asyncio
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from rackcodes.gf.kernel import multiply
from services.buffers import allocate
from services.errors import NodeError
from services.protocol import wire
from services.protocol.chunk import ChunkName, Symbols, split_symbols
from services.protocol.node_client import NodeClient
from services.traffic import Tally
from storagenode.disk.store import ChunkStore
from storagenode.execution.received import Received
from storagenode.execution.shared import SharedResults
from storagenode.faults.player import FaultPlayer
from storagenode.metrics import Metrics

T = TypeVar("T")

MAX_LOOP_WORK_BYTES = 8 * 1024 * 1024
"""Up to here, multiplying or hashing takes less time than handing it to a thread is worth."""


class Slice(NamedTuple):
    job: str
    start: int
    stop: int

    @property
    def columns(self) -> int:
        return self.stop - self.start


class StepRunner:
    def __init__(
        self,
        node: str,
        store: ChunkStore,
        peers: NodeClient,
        faults: FaultPlayer,
        executor: Executor,
        metrics: Metrics,
    ) -> None:
        self._node, self._store, self._peers = node, store, peers
        self._faults, self._executor, self._metrics = faults, executor, metrics
        self._shared = SharedResults()
        self.received = Received(node)
        metrics.shared_bytes.set_function(lambda: self._shared.held_bytes)

    async def run(
        self, step: wire.Step, part: Slice, tally: Tally, into: Symbols | None = None
    ) -> Symbols:
        """The symbols of a validated step, in `into` if that is given.

        What moves is added to `tally` as it moves, so that it is there after a failure too.
        """
        if step.node != self._node:
            return await self._pull(step, part, tally, into)
        if step.uses <= 1:
            return await self._compute(step, part, tally, into)
        symbols = await self._shared.take(
            (part, step.shared_id, step.width),
            step.uses,
            step.width * part.columns,
            lambda cost: self._compute(step, part, cost, None),
            tally,
        )
        return _deliver(symbols, into)

    async def _compute(
        self, step: wire.Step, part: Slice, tally: Tally, into: Symbols | None
    ) -> Symbols:
        # With nothing to multiply, the sources go straight to where the result is wanted.
        places = into if step.matrix is None else None
        at = len(step.reads)
        fetches = []
        if step.chunk and step.reads:
            fetches.append(self._read(step.chunk, step.reads, part, tally, places and places[:at]))
        for source in step.inputs:
            fetches.append(self.run(source, part, tally, places and places[at : at + source.width]))
            at += source.width
        sources = [symbol for symbols in await all_or_none(fetches) for symbol in symbols]
        if step.matrix is None:
            return sources
        matrix = np.frombuffer(step.matrix, dtype=np.uint8).reshape(step.width, -1)
        into = into or split_symbols(allocate(step.width * part.columns), part.columns)
        await offload_if_large(
            self._executor, matrix.size * part.columns, multiply, matrix, sources, into
        )
        return into

    async def _read(
        self,
        chunk: wire.ChunkRef,
        symbols: Sequence[int],
        part: Slice,
        tally: Tally,
        into: Symbols | None,
    ) -> Symbols:
        read = await self._store.read(
            ChunkName.parse(chunk.name),
            chunk.checksum,
            len(symbols) * part.columns,
            lambda file: file.read_columns(symbols, part.start, part.stop),
        )
        tally.disk_read_bytes += read.disk_read_bytes
        self._metrics.hot.disk_read_bytes += read.disk_read_bytes
        return _deliver(read.parts, into)

    async def _pull(
        self, step: wire.Step, part: Slice, tally: Tally, into: Symbols | None
    ) -> Symbols:
        await self._faults.reach(step.node)
        buffers = into or [allocate(step.width * part.columns)]
        request = wire.StepRequest(part.job, step, part.start, part.stop)
        try:
            tally.add(await self._peers.run_step(request, buffers))
        except NodeError as error:
            tally.add(error.tally)
            raise
        self.received.add(part.job, step.node, step.width * part.columns)
        return into or split_symbols(buffers[0], part.columns)


@contextmanager
def tallied() -> Iterator[Tally]:
    """A new tally, which any failure in the block takes with it."""
    tally = Tally()
    try:
        yield tally
    except NodeError as error:
        # A copy, since all takers of a shared step are handed the same error.
        failure = type(error)(str(error), error.node, error.chunk)
        failure.tally = tally
        raise failure from None


async def all_or_none(work: Sequence[Coroutine[None, None, T]]) -> list[T]:
    """Run everything at once. The first failure is raised, after the rest has been stopped."""
    if len(work) == 1:
        return [await work[0]]
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(each) for each in work]
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    return [task.result() for task in tasks]


async def offload_if_large(
    executor: Executor, work_bytes: int, work: Callable[..., T], *arguments: object
) -> T:
    """Compute here if there is little to do, and otherwise on the executor."""
    if work_bytes <= MAX_LOOP_WORK_BYTES:
        return work(*arguments)
    return await asyncio.get_running_loop().run_in_executor(executor, work, *arguments)


def _deliver(symbols: Symbols, into: Symbols | None) -> Symbols:
    if into is None:
        return symbols
    for place, symbol in zip(into, symbols, strict=True):
        place[:] = symbol
    return into
