"""What this node has pulled for each recent job, so that a slow one can be watched."""

from collections import Counter

from services.traffic import Flow, Tally

MAX_JOBS = 256


class Received:
    def __init__(self, node: str) -> None:
        self._node = node
        self._jobs: dict[str, Counter[str]] = {}
        """Bytes by their source. The job that was last added to comes last."""

    def add(self, job: str, source: str, size_bytes: int) -> None:
        self._jobs[job] = sources = self._jobs.pop(job, None) or Counter()
        sources[source] += size_bytes
        if len(self._jobs) > MAX_JOBS:
            del self._jobs[next(iter(self._jobs))]

    def of(self, job: str) -> Tally:
        sources = self._jobs.get(job, Counter())
        return Tally([Flow(source, self._node, size) for source, size in sources.items()])
