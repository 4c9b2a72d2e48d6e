"""Playing one seed after another, and adding up what was played."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field

from simulator.generator import generate
from simulator.oracle.findings import Excuse
from simulator.play.run import Result
from simulator.scenario import FAULTS, Kind
from simulator.workers import work

EXCUSED_SHARE, EXCUSED_BY_CHANCE = 0.05, 2
"""A campaign may excuse this share of its scenarios, and this many more."""


def results(
    pool: Executor, seeds: Iterable[int], at_once: int = 1, bug: str | None = None
) -> Iterator[Result]:
    """In the order of the seeds."""
    pending: deque[Future[Result]] = deque()
    for seed in seeds:
        pending.append(pool.submit(work, generate(seed), bug))
        if len(pending) == at_once:
            yield pending.popleft().result()
    yield from (future.result() for future in pending)


@dataclass
class Totals:
    played: Counter[Kind] = field(default_factory=Counter)
    codes: set[str] = field(default_factory=set)
    scenarios: int = 0
    excused: Counter[Excuse] = field(default_factory=Counter)
    cpu_seconds: float = 0
    virtual_seconds: float = 0

    @property
    def faults(self) -> int:
        return sum(self.played[kind] for kind in FAULTS)

    @property
    def excuses_too_many(self) -> bool:
        return self.excused.total() > EXCUSED_SHARE * self.scenarios + EXCUSED_BY_CHANCE

    def add(self, result: Result) -> None:
        """The faults of an excused scenario were never audited, and do not count."""
        if not result.excuse:
            self.played += result.played
        self.codes.add(result.scenario.code)
        self.scenarios += 1
        self.excused.update([result.excuse] if result.excuse else [])
        self.cpu_seconds += result.cpu_seconds
        self.virtual_seconds += result.virtual_seconds

    def __str__(self) -> str:
        excused = ", ".join(f"{self.excused[excuse]} {excuse}" for excuse in Excuse)
        return (
            f"{self.faults} faults in {self.scenarios} scenarios ({excused}) "
            f"over {len(self.codes)} codes; {self.virtual_seconds / 3600:.1f} virtual hours; "
            f"{1000 * self.cpu_seconds / max(1, self.faults):.0f} ms of CPU per fault"
        )
