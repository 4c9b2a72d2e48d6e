"""When lifecycle rules may take an object or a version, by the clocks at which clients wrote."""

import math
from collections import defaultdict

from services.clock import Clock

DAY_SECONDS = 86400


class Expiry:
    """A rule is for one `BUCKET/KEY` and is never changed. It expires the key's object at so many
    days, and removes its versions as long after they became noncurrent."""

    def __init__(self, clock: Clock) -> None:
        self.days: dict[str, int] = {}
        """Of each rule that was sent, and so may be in force."""
        self.in_force: list[str] = []
        """Those that were acknowledged."""
        self._clock = clock
        self._begun: dict[str, list[float]] = defaultdict(list)
        self._acknowledged: dict[str, int] = {}

    def write_begun(self, path: str) -> None:
        self._begun[path].append(self._clock.time())

    def write_acknowledged(self, path: str) -> int:
        """Returns its number among the key's writes."""
        self._acknowledged[path] = len(self._begun[path]) - 1
        return self._acknowledged[path]

    def object_is_due(self, path: str) -> bool:
        """No value that it may have is older than its last acknowledged write."""
        begun = self._begun_at(path, self._acknowledged.get(path, 0))
        return self._due(path, begun) <= self._clock.time()

    def version_is_due(self, path: str, write: int, is_marker: bool) -> bool:
        """It is noncurrent from the next write or its own expiry. A lone marker goes with that."""
        expired = self._due(path, self._begun_at(path, write))
        removed = self._due(path, min(expired, self._begun_at(path, write + 1)))
        return (min(expired, removed) if is_marker else removed) <= self._clock.time()

    def _begun_at(self, path: str, write: int) -> float:
        return self._begun[path][write] if write < len(self._begun[path]) else math.inf

    def _due(self, path: str, since: float) -> float:
        """Days count from the next midnight."""
        if path not in self.days or since == math.inf:
            return math.inf
        return since - since % DAY_SECONDS + (1 + self.days[path]) * DAY_SECONDS
