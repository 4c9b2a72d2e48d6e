"""Bytes in, bytes out: encode a segment, decode it, and run a repair plan in memory."""

from collections.abc import Mapping

import numpy as np

from rackcodes.code import Code
from rackcodes.codec.keystream import fill_with_keys
from rackcodes.codec.reading import read_plan
from rackcodes.codec.schedule import schedule
from rackcodes.errors import Unrecoverable, require
from rackcodes.gf.field import Matrix
from rackcodes.gf.kernel import multiply
from rackcodes.plan import Plan, Step

_CACHE_LINE_BYTES = 64
_ALIGNED_FROM_BYTES = 4096


def symbol_size(code: Code, length: int) -> int:
    """The bytes per symbol in a segment of `length` bytes. Large symbols fill whole cache lines."""
    require(length >= 0, f"a length cannot be negative, and {length} is")
    size = max(1, -(-length // code.data_symbols))
    return size if size < _ALIGNED_FROM_BYTES else size + -size % _CACHE_LINE_BYTES


def scratch_bytes(code: Code, size: int) -> int:
    """The room that `encode_symbols` needs for symbols of `size` bytes."""
    return schedule(code).computed * size


def encode_symbols(
    code: Code, data: memoryview, size: int, scratch: memoryview | None = None
) -> list[list[memoryview]]:
    """The α symbols of each slot, for `data` already padded to M symbols of `size` bytes.

    `scratch` is optional room to reuse: at least `scratch_bytes` plain, writable bytes.
    The results are views of `data` and `scratch`: leave both alone while they are in use.
    """
    require(
        size > 0 and data.nbytes == code.data_symbols * size,
        f"{data.nbytes} bytes are not {code.data_symbols} symbols of {size} bytes",
    )
    needed = scratch_bytes(code, size)
    if scratch is None:
        scratch = _room(needed)
    require(scratch.nbytes >= needed, f"scratch has {scratch.nbytes} bytes; {needed} are needed")

    values = _cut(data, size)
    if code.key_symbols:
        fill_with_keys(keys := _room(code.key_symbols * size))
        values += _cut(keys, size)
    known = len(values)
    values += _cut(scratch[:needed], size)
    work = schedule(code)
    for stage in work.stages:
        multiply(stage, values[:known], values[known : known + len(stage)])
        known += len(stage)
    symbols = [values[value] for value in work.stored]
    return [symbols[at : at + code.alpha] for at in range(0, len(symbols), code.alpha)]


def encode(code: Code, data: bytes | bytearray | memoryview) -> list[bytes]:
    """The chunk of each slot. Keep the length of `data`: `decode` needs it."""
    view = memoryview(data)
    size = symbol_size(code, view.nbytes)
    padded = memoryview(view.tobytes().ljust(code.data_symbols * size, b"\0"))
    return [b"".join(symbols) for symbols in encode_symbols(code, padded, size)]


def decode(code: Code, chunks: Mapping[int, bytes], length: int) -> bytes:
    """The `length` bytes that were encoded, from chunks by slot. Raises `Unrecoverable`."""
    size = symbol_size(code, length)
    symbols = _symbols_by_slot(code, chunks, size)
    plan = read_plan(code, range(code.data_symbols), tuple(sorted(chunks)))
    read = [symbols[slot][symbol] for slot, symbol in plan.reads]
    computed = iter(_apply(plan.matrix, read, size))
    data = [next(computed) if at is None else read[at] for at in plan.direct]
    return b"".join(symbol[: max(0, length - at * size)] for at, symbol in enumerate(data))


def run_plan(code: Code, plan: Plan, chunks: Mapping[int, bytes]) -> dict[int, bytes]:
    """The chunks that `plan` rebuilds, by slot, from the chunks of its helpers."""
    absent = sorted({step.slot for step in plan.steps if step.reads} - chunks.keys())
    if absent:
        raise Unrecoverable(f"the plan reads slots {absent}, whose chunks were not given")
    size = max([1, *(len(chunk) // code.alpha for chunk in chunks.values())])
    symbols = _symbols_by_slot(code, chunks, size)
    results: dict[Step, list[memoryview]] = {}
    for step in plan.steps:
        sources = [symbols[step.slot][symbol] for symbol in step.reads]
        sources += [symbol for source in step.inputs for symbol in results[source]]
        results[step] = sources if step.matrix is None else _apply(step.matrix, sources, size)
    return {root.slot: b"".join(results[root]) for root in plan.roots}


def _symbols_by_slot(
    code: Code, chunks: Mapping[int, bytes], size: int
) -> dict[int, list[memoryview]]:
    for slot, chunk in chunks.items():
        require(0 <= slot < code.slots, f"there is no slot {slot} in a code of {code.slots} slots")
        require(
            len(chunk) == code.alpha * size,
            f"the chunk of slot {slot} has {len(chunk)} bytes, not {code.alpha * size}",
        )
    return {slot: _cut(chunk, size) for slot, chunk in chunks.items()}


def _apply(matrix: Matrix, sources: list[memoryview], size: int) -> list[memoryview]:
    outputs = _cut(_room(len(matrix) * size), size)
    multiply(matrix, sources, outputs)
    return outputs


def _room(length: int) -> memoryview:
    """Uninitialised bytes that start on a cache line."""
    room = np.empty(length + _CACHE_LINE_BYTES, dtype=np.uint8)
    start = -room.ctypes.data % _CACHE_LINE_BYTES
    return room.data[start : start + length]


def _cut(buffer: bytes | memoryview, size: int) -> list[memoryview]:
    view = memoryview(buffer)
    if view.nbytes:
        view = view.cast("B")
    return [view[at : at + size] for at in range(0, view.nbytes, size)]
