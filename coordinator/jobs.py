"""Long work in progress, for progress bars."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(eq=False)
class Job:
    kind: str
    total_bytes: int
    done_bytes: int = 0
    started: float = field(default_factory=time.time)


class Jobs:
    def __init__(self) -> None:
        self.running: list[Job] = []

    @contextmanager
    def track(self, kind: str, total_bytes: int) -> Iterator[Job]:
        job = Job(kind, total_bytes)
        self.running.append(job)
        try:
            yield job
        finally:
            self.running.remove(job)
