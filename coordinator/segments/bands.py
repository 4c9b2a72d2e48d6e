"""Turning a range of a segment into reads of chunks, and the arithmetic that remains. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from rackcodes.code import Code
from rackcodes.codec.reading import ReadPlan, read_plan
from rackcodes.gf.kernel import multiply
from services.buffers import allocate


class Band(NamedTuple):
    """The same columns of consecutive data symbols, how to get them, and where they go."""

    plan: ReadPlan
    start: int
    stop: int
    into: memoryview


@dataclass
class Transfers:
    spans: dict[int, list[tuple[int, memoryview]]] = field(default_factory=dict)
    """By slot: offsets in its chunk, and the memory that the bytes there go to."""
    decodings: list[Callable[[], object]] = field(default_factory=list)
    """To be run once all spans are filled."""


@dataclass(frozen=True)
class RangeRead:
    bands: list[Band]
    result: memoryview
    symbol_bytes: int

    @property
    def scratch_bytes(self) -> int:
        """The memory that `transfers` takes, besides the result."""
        return sum(
            (len(plan.reads) - len(plan.direct) + len(plan.matrix)) * (stop - start)
            for plan, start, stop, _ in self.bands
        )

    def transfers(self) -> Transfers:
        transfers = Transfers()
        for plan, start, stop, into in self.bands:
            width = stop - start
            outputs = [into[at : at + width] for at in range(0, len(into), width)]
            in_place = dict(zip(plan.direct, outputs, strict=True))
            sources = [in_place.get(at) or allocate(width) for at in range(len(plan.reads))]
            for (slot, symbol), source in zip(plan.reads, sources, strict=True):
                offset = symbol * self.symbol_bytes + start
                transfers.spans.setdefault(slot, []).append((offset, source))
            computed = [out for copy, out in zip(plan.direct, outputs, strict=True) if copy is None]
            if computed:
                transfers.decodings.append(partial(multiply, plan.matrix, sources, computed))
        return transfers


def symbols_of(start: int, stop: int, symbol_bytes: int) -> range:
    """The data symbols that a range of a segment touches."""
    return range(start // symbol_bytes, -(-stop // symbol_bytes))


def plan_range(code: Code, size: int, start: int, stop: int, slots: tuple[int, ...]) -> RangeRead:
    """For symbols of `size` bytes. Raises `Unrecoverable` if `slots` do not hold the range.

    Decoding works on columns. A short range takes only its own; a long one whole symbols.
    """
    wanted = symbols_of(start, stop, size)
    plan = read_plan(code, wanted, slots)
    if None in plan.direct and stop - start >= size:
        whole, skipped = allocate(len(wanted) * size), start - wanted.start * size
        result = whole[skipped : skipped + stop - start]
        return RangeRead([Band(plan, 0, size, whole)], result, size)
    result, bands, at = allocate(stop - start), [], 0
    for symbol, copy in zip(wanted, plan.direct, strict=True):
        first, end = max(0, start - symbol * size), min(size, stop - symbol * size)
        if copy is None:
            own = read_plan(code, range(symbol, symbol + 1), slots)
        else:
            own = ReadPlan((plan.reads[copy],), (0,), plan.matrix[:0])
        bands.append(Band(own, first, end, result[at : at + end - first]))
        at += end - first
    return RangeRead(bands, result, size)
