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

    def begin(self, kind: str, total_bytes: int) -> Job:
        self.running.append(job := Job(kind, total_bytes, started=self._clock.time()))
        return job

    def end(self, job: Job) -> None:
        self.running.remove(job)

    @contextmanager
    def track(self, kind: str, total_bytes: int) -> Iterator[Job]:
        job = self.begin(kind, total_bytes)
        try:
            yield job
        finally:
            self.end(job)
