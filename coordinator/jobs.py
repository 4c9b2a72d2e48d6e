"""Long work in progress, for progress bars."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from services.clock import Clock


@dataclass(eq=False)
class Job:
    kind: str
    total_bytes: int
    done_bytes: int = 0
    started: float = 0.0


class Jobs:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.running: list[Job] = []

    @contextmanager
    def track(self, kind: str, total_bytes: int) -> Iterator[Job]:
        job = Job(kind, total_bytes, started=self._clock.time())
        self.running.append(job)
        try:
            yield job
        finally:
            self.running.remove(job)
