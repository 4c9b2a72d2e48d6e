"""Making a chunk from a plan: slice by slice, checked, and only then stored."""

from concurrent.futures import Executor
from functools import partial

from rackcodes.gf.fingerprint import fingerprint
from services.budget import Budget
from services.buffers import allocate
from services.errors import Mismatch
from services.faults.crash import crash_point
from services.protocol import wire
from services.protocol.chunk import (
    ChunkHeader,
    ChunkName,
    Symbols,
    chunk_checksum,
    pack_head,
    piece_sums,
    split_symbols,
)
from services.traffic import Tally
from storagenode.disk.store import ChunkStore
from storagenode.execution.steps import Slice, StepRunner, all_or_none, offload_if_large, tallied
from storagenode.execution.validation import validate_rebuild
from storagenode.metrics import Metrics

SLICES_IN_FLIGHT = 3
REBUILD_MEMORY_BYTES = 128 * 1024 * 1024


class Rebuilder:
    def __init__(
        self, node: str, store: ChunkStore, steps: StepRunner, executor: Executor, metrics: Metrics
    ) -> None:
        self._node, self._store, self._steps, self._metrics = node, store, steps, metrics
        self._executor = executor
        self._memory = Budget(REBUILD_MEMORY_BYTES)

    async def rebuild(self, request: wire.Rebuild) -> wire.Rebuilt:
        slice_memory = validate_rebuild(request, self._node)
        name = ChunkName.parse(request.name)
        size = request.step.width * request.symbol_bytes
        if request.keep:
            await self._store.require_room(name, size)
        else:
            await self._store.require_folder()
        lanes = min(SLICES_IN_FLIGHT, -(-request.symbol_bytes // request.slice_bytes))
        memory = size + lanes * slice_memory
        with await self._memory.take_in_full(memory), tallied() as tally:
            data = allocate(size)
            symbols = split_symbols(data, request.symbol_bytes)
            await self._fill(request, symbols, lanes, tally)
            sums = await offload_if_large(self._executor, size, self._check, request, symbols)
            crash_point("node.rebuild.checked")
            disk = self._store.folder.disk_id
            if request.keep:
                disk = await self._keep(request, name, sums, data)
            return wire.Rebuilt(chunk_checksum(sums), disk, tally)

    async def _fill(
        self, request: wire.Rebuild, symbols: Symbols, lanes: int, tally: Tally
    ) -> None:
        starts = iter(range(0, request.symbol_bytes, request.slice_bytes))

        async def lane() -> None:
            for start in starts:
                stop = min(start + request.slice_bytes, request.symbol_bytes)
                into = [symbol[start:stop] for symbol in symbols]
                await self._steps.run(request.step, Slice(request.job, start, stop), tally, into)
                crash_point("node.rebuild.slice")

        await all_or_none([lane() for _ in range(lanes)])

    def _check(self, request: wire.Rebuild, symbols: Symbols) -> bytes:
        """Returns the checksums of the pieces."""
        sums = piece_sums(symbols)
        if request.checksum is not None:
            test, passed = "checksum", chunk_checksum(sums) == request.checksum
        else:
            prints = b"".join([fingerprint(symbol) for symbol in symbols])
            test, passed = "fingerprints", prints == request.fingerprints
        if not passed:
            message = f"chunk {request.name}, as rebuilt on node {self._node}, fails its {test}"
            raise Mismatch(message, self._node, request.name)
        return sums

    async def _keep(
        self, request: wire.Rebuild, name: ChunkName, sums: bytes, data: memoryview
    ) -> str:
        header = ChunkHeader(
            store=self._store.id,
            segment=name.segment,
            slot=name.slot,
            code=request.code,
            segment_bytes=request.segment_bytes,
            alpha=request.step.width,
            symbol_bytes=request.symbol_bytes,
            note=request.note,
        )
        put = partial(self._store.writer.put, name, [pack_head(header, sums), data], verified=True)
        disk = await self._store.in_thread(put)
        crash_point("node.rebuild.stored")
        self._metrics.rebuilt_bytes.inc(len(data))
        return disk
