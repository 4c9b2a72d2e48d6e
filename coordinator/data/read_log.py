"""Which nodes served the latest reads at this coordinator."""

from collections import OrderedDict, deque
from collections.abc import Mapping
from dataclasses import dataclass

LATEST_READS = 20
KEPT_COLLECTIONS = 1024


@dataclass(frozen=True)
class Read:
    id: str
    """The answer's x-amz-request-id."""
    started: float
    bucket: str
    key: str
    size: int
    """The bytes that were asked for."""
    read_bytes: Mapping[str, int]
    """By node. It grows while the read lasts."""


class ReadLog:
    """An answer's head leaves before its bytes are counted, so a collector asks here afterwards."""

    def __init__(self) -> None:
        self._latest: deque[Read] = deque(maxlen=LATEST_READS)
        self._collections: OrderedDict[str, Read] = OrderedDict()

    def add(self, read: Read, is_collection: bool) -> None:
        self._latest.appendleft(read)
        if is_collection:
            self._collections[read.id] = read
            if len(self._collections) > KEPT_COLLECTIONS:
                self._collections.popitem(last=False)

    def latest(self) -> list[Read]:
        """Those that a node has served, the newest first."""
        return [read for read in self._latest if read.read_bytes]

    def find(self, read_id: str) -> Read | None:
        listed = (read for read in self._latest if read.id == read_id)
        return self._collections.get(read_id) or next(listed, None)
