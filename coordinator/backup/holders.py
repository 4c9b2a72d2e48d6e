"""Which nodes take a commit into their logs, and how many are enough."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

from coordinator.catalog.rows import NodeRow
from coordinator.cluster.lineage import is_quorum
from rackcodes.analysis.survival import nodes_survived
from rackcodes.code import Code
from services.clock import Clock

MIN_WIDTH = 3
LAG_SECONDS = 0.25
"""A node lags if it takes this much longer for a record than four times the quickest did."""
REMEMBERED_SECONDS = 60


class Paces:
    """How long each node took for its last record. A slow disk may well answer pings at once."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last: dict[str, tuple[float, float]] = {}

    @contextmanager
    def timing(self, node: str) -> Iterator[None]:
        started = self._clock.monotonic()
        try:
            yield
        finally:
            now = self._clock.monotonic()
            self._last[node] = now, now - started

    def laggards(self) -> set[str]:
        since = self._clock.monotonic() - REMEMBERED_SECONDS
        took = {node: seconds for node, (at, seconds) in self._last.items() if at > since}
        limit = LAG_SECONDS + 4 * min(took.values(), default=0)
        return {node for node, seconds in took.items() if seconds > limit}


def width_for(code: Code) -> int:
    """One node more than the code can lose. Spread out, that is a rack and a cluster more too."""
    return max(MIN_WIDTH, nodes_survived(code).count + 1)


def spread(
    candidates: Iterable[NodeRow],
    width: int,
    taken: Sequence[NodeRow] = (),
    laggards: Iterable[str] = (),
) -> list[NodeRow]:
    """`taken`, filled up to `width` from as many racks and clusters as can be.

    Among equals, laggards come last, and then the earliest in the roster wins, which an old
    topology file still names.
    """
    return list(_spread(tuple(candidates), width, tuple(taken), frozenset(laggards)))


@lru_cache(maxsize=16)
def _spread(
    candidates: tuple[NodeRow, ...],
    width: int,
    taken: tuple[NodeRow, ...],
    laggards: frozenset[str],
) -> list[NodeRow]:
    chosen = list(taken)
    left = [row for row in candidates if row not in chosen]
    racks, clusters = Counter(r.rack for r in chosen), Counter(r.cluster for r in chosen)

    def rank(row: NodeRow) -> tuple[int, int, bool, int]:
        return racks[row.rack], clusters[row.cluster], row.id in laggards, row.position

    while left and len(chosen) < width:
        best = min(left, key=rank)
        left.remove(best)
        chosen.append(best)
        racks[best.rack] += 1
        clusters[best.cluster] += 1
    return chosen


def suffice(
    holders: Collection[NodeRow], width: int, up: Collection[NodeRow], active: Sequence[NodeRow]
) -> bool:
    """Whether a commit may be acknowledged, among these nodes that are `up`, if only slow.

    As by the write rule for chunks, it must outlast any one node and rack of those. Fewer than
    `width` will do while no more nodes are out than the code can lose, or if they are a quorum.
    """
    if not holders or len(holders) < min(2, len(up)):
        return False
    if len({row.rack for row in holders}) < min(2, len({row.rack for row in up})):
        return False
    ids = {row.id for row in holders}
    is_as_promised = len(holders) > 1 and len(active) - len(holders) < width
    return len(holders) >= width or is_as_promised or is_quorum(active, ids, ids)
