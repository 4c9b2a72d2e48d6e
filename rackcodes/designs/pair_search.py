"""Searching for blocks that hold each of some pairs of points exactly once, and no other pair.

The searches are bounded by steps and draw from a labelled stream, so all machines agree.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations

from rackcodes.gf.draw import draw

MAX_MOVES = 60_000
MAX_STEPS = 400_000

Block = tuple[int, ...]
Graph = dict[int, set[int]]


def cover_pairs(pairs: Sequence[tuple[int, int]], size: int, label: str) -> list[Block] | None:
    """Such blocks of `size` points, or None if the search ends without them."""
    if size == 2:
        return list(pairs)
    return _climb(pairs, label) if size == 3 else _backtrack(pairs, size)


def _graph(pairs: Sequence[tuple[int, int]]) -> Graph:
    partners: Graph = defaultdict(set)
    for a, b in pairs:
        partners[a].add(b)
        partners[b].add(a)
    return partners


def _toggle(unmet: Graph, block: Block) -> None:
    for a, b in permutations(block, 2):
        unmet[a] ^= {b}


def _climb(pairs: Sequence[tuple[int, int]], label: str) -> list[Block] | None:
    """Stinson's hill climb: join a point to two that it has not met, ousting their old triple."""
    allowed, unmet = _graph(pairs), _graph(pairs)
    holder: dict[Block, Block] = {}
    for first, second, third in draw(label, MAX_MOVES, 3).tolist():
        live = [point for point, partners in unmet.items() if len(partners) >= 2]
        if not live:
            break
        x = live[first % len(live)]
        partners = sorted(unmet[x])
        y = partners.pop(second % len(partners))
        fitting = [point for point in partners if point in allowed[y]]
        if not fitting:
            continue
        z = fitting[third % len(fitting)]
        if ousted := holder.get((min(y, z), max(y, z))):
            _toggle(unmet, ousted)
            for pair in combinations(ousted, 2):
                del holder[pair]
        triple = tuple(sorted((x, y, z)))
        _toggle(unmet, triple)
        holder.update(dict.fromkeys(combinations(triple, 2), triple))
    return sorted(set(holder.values())) if len(holder) == len(pairs) else None


def _backtrack(pairs: Sequence[tuple[int, int]], size: int) -> list[Block] | None:
    """Depth first, always at the point that has the fewest others left to meet."""
    unmet = _graph(pairs)
    steps = 0

    def completions(begun: Block, fitting: set[int]) -> Iterator[Block]:
        nonlocal steps
        if len(begun) == size:
            yield begun
            return
        for point in sorted(fitting):
            steps += 1
            if steps <= MAX_STEPS:
                later = {other for other in fitting & unmet[point] if other > point}
                yield from completions((*begun, point), later)

    def remaining() -> list[Block] | None:
        nonlocal steps
        steps += size
        live = [point for point, partners in unmet.items() if partners]
        if not live:
            return []
        x = min(live, key=lambda point: len(unmet[point]))
        y = min(unmet[x], key=lambda point: (len(unmet[x] & unmet[point]), point))
        for block in completions((x, y), unmet[x] & unmet[y]):
            _toggle(unmet, block)
            if (rest := remaining()) is not None:
                return [block, *rest]
            _toggle(unmet, block)
        return None

    return remaining()
