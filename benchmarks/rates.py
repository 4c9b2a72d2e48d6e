"""One load on one store: rounds of writes, each followed by reads of what it wrote."""

import itertools
import statistics
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from benchmarks.footprint import Cpu
from benchmarks.load import LARGE, Bucket, Load, Phase
from benchmarks.options import Options
from benchmarks.results import figure, say
from rackstore.client import Client

PUT, GET, GET_PACKED, GET_RACK_DOWN = "PUT", "GET", "GET, packed", "GET, a rack down"


@dataclass
class Rounds:
    load: Load
    phases: list[Phase] = field(default_factory=list)
    spent: Cpu = field(default_factory=Cpu)

    @property
    def done(self) -> int:
        return sum(each.done for each in self.phases)

    @property
    def rate(self) -> float:
        """The median, in the load's unit."""
        return statistics.median(each.per_second for each in self.phases) * _worth(self.load)

    @property
    def cpu_ms(self) -> list[float]:
        """For a request, or for a MB where that is the unit."""
        return [1000 * seconds / (self.done * _worth(self.load)) for seconds in self.spent]


def unit(load: Load) -> str:
    return "MB/s" if load == LARGE else "ops/s"


def _worth(load: Load) -> float:
    return load.size_bytes / 1e6 if load == LARGE else 1


class Meter:
    def __init__(self, name: str, bucket: Bucket, cpu: Callable[[], Cpu], options: Options) -> None:
        self.rounds: dict[tuple[Load, str], Rounds] = {}
        self._name, self._bucket, self._cpu, self._options = name, bucket, cpu, options

    async def run(self, load: Load, client: Client | None) -> None:
        """With a `client` it also reads once all is packed, which leaves the next load no debt."""
        bucket, options, stored = self._bucket, self._options, 0
        for _ in range(options.rounds):
            writing = bucket.put_all(load, itertools.count(stored), options.write_seconds)
            written = range(stored, stored + (await self._round(load, PUT, writing)).done)
            await self._round(load, GET, bucket.get_at_random(load, written, options.read_seconds))
            stored = written.stop
        if client:
            client.collect()
            await self.read_all(load, GET_PACKED)
        rates = (f"{work} {figure(r.rate)}" for (of, work), r in self.rounds.items() if of == load)
        say(f"{self._name}, {load}, {unit(load)}: {'; '.join(rates)}")

    async def read_all(self, load: Load, work: str) -> None:
        stored, seconds = range(self.rounds[load, PUT].done), self._options.read_seconds
        for _ in range(self._options.rounds):
            await self._round(load, work, self._bucket.get_at_random(load, stored, seconds))

    async def _round(self, load: Load, work: str, running: Awaitable[Phase]) -> Phase:
        rounds, before = self.rounds.setdefault((load, work), Rounds(load)), self._cpu()
        rounds.phases.append(await running)
        parts = zip(rounds.spent, before, self._cpu(), strict=True)
        rounds.spent = Cpu(*(so_far + now - was for so_far, was, now in parts))
        return rounds.phases[-1]
