"""What the clients' threads and the thread that makes faults know in common."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rackstore.chaos.findings import Finding, Kind
from rackstore.chaos.model import Operation


class Ledger:
    def __init__(self, coordinators: int) -> None:
        self.history: list[Operation] = []
        self.findings: list[Finding] = []
        self.latest: dict[str, str] = {}
        """The value last seen of each key. It guides requests, and judges none."""
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._began = time.monotonic()
        self._down: set[int] = set()
        self._excused_until = [0.0] * coordinators

    def now(self) -> float:
        return time.monotonic() - self._began

    def count(self, what: str) -> None:
        with self._lock:
            self._counts[what] += 1

    def counts(self) -> Counter[str]:
        with self._lock:
            return self._counts.copy()

    def find(self, kind: Kind, message: str, key: str | None = None) -> None:
        self.findings.append(Finding(kind, message, self.now(), key))

    @contextmanager
    def outage(self, coordinators: Iterable[int]) -> Iterator[None]:
        """These owe no answer to a request that overlaps the block."""
        self._down = set(coordinators)
        yield
        self.excuse(self._down)
        self._down = set()

    def excuse(self, coordinators: Iterable[int]) -> None:
        """These owe no answer to the requests that are under way."""
        for coordinator in coordinators:
            self._excused_until[coordinator] = self.now()

    def owes(self, coordinator: int, since: float) -> bool:
        return coordinator not in self._down and self._excused_until[coordinator] <= since
