"""Splitting a design's blocks into parallel classes, each of which holds every point once."""

from collections.abc import Iterator
from itertools import combinations

from rackcodes.designs.design import Blocks, Design, check_incidences
from rackcodes.errors import CodeError, require

MAX_STEPS = 500_000


def parallel_classes(design: Design) -> Blocks:
    """The indexes of each class's blocks. Classes that are listed one after another are kept."""
    size, count = design.block_size(), design.replication()
    require(
        design.points % size == 0,
        f"the design is not resolvable: blocks of {size} cannot partition {design.points} points",
    )
    width = design.points // size
    listed = tuple(tuple(range(at * width, (at + 1) * width)) for at in range(count))
    covered = ({point for index in run for point in design.blocks[index]} for run in listed)
    if all(len(points) == design.points for points in covered):
        return listed
    order = _search(design, width)
    return tuple(tuple(order[at] for at in run) for run in listed)


def round_robin(points: int) -> Design:
    """The resolvable (v, 2, 1) design, class by class: the rounds of a tournament."""
    require(points >= 2 and points % 2 == 0, f"pairs cannot partition {points} points")
    check_incidences(points * (points - 1))
    last = points - 1
    pairs = (
        ((turn - step) % last, (turn + step) % last if step else last)
        for turn in range(last)
        for step in range(points // 2)
    )
    return Design(points, tuple((min(pair), max(pair)) for pair in pairs))


def kirkman() -> Design:
    """Kirkman's (15, 3, 1) design, class by class: the lines of PG(3, 2), packed into spreads."""
    lines = {tuple(sorted((a - 1, b - 1, (a ^ b) - 1))) for a, b in combinations(range(1, 16), 2)}
    return by_class(Design(15, tuple(sorted(lines))))


def by_class(design: Design) -> Design:
    """The same design with its blocks listed class by class."""
    order = (index for members in parallel_classes(design) for index in members)
    return Design(design.points, tuple(design.blocks[index] for index in order))


def _search(design: Design, width: int) -> list[int]:
    """All blocks, class by class: backtracking on the first point that a class still lacks."""
    chosen: list[int] = []
    unused = set(range(len(design.blocks)))
    steps = 0

    def options() -> Iterator[int]:
        nonlocal steps
        begun = chosen[len(chosen) - len(chosen) % width :]
        if not begun:
            return iter([min(unused)])
        covered = {point for index in begun for point in design.blocks[index]}
        through = design.blocks_through[next(p for p in range(design.points) if p not in covered)]
        steps += len(covered) + len(through)
        return iter([i for i in through if i in unused and covered.isdisjoint(design.blocks[i])])

    stack = [options()]
    while stack:
        require(
            steps <= MAX_STEPS,
            "no parallel classes were found in time; list the design's blocks class by class",
        )
        index = next(stack[-1], None)
        if index is None:
            stack.pop()
            if chosen:
                unused.add(chosen.pop())
            continue
        chosen.append(index)
        unused.remove(index)
        if not unused:
            return chosen
        stack.append(options())
    raise CodeError("the design is not resolvable: its blocks do not split into parallel classes")
