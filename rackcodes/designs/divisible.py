"""Group divisible designs (HFR, Definition 2).

The points are split into groups. Two points of different groups lie in exactly one block, and two
of one group in none. A type, such as 2³4¹, is written `2^3.4^1` and held as its groups' sizes in
ascending order. Points are numbered group by group.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from math import comb

from rackcodes.designs.design import Design
from rackcodes.designs.finite_field import finite_field, is_prime_power
from rackcodes.designs.pair_search import cover_pairs
from rackcodes.designs.steiner import has_steiner_system, steiner_system
from rackcodes.errors import CodeError, require

MAX_POINTS = 256
MAX_BLOCKS = 256

_TERM = re.compile(r"([1-9][0-9]{0,2})(?:\^([1-9][0-9]{0,2}))?")


def parse_type(text: str) -> tuple[int, ...]:
    """The group sizes of a type such as `2^3.4^1`. `*`, `+` or a space may stand for the dot."""
    sizes: list[int] = []
    for term in re.split(r"[.*+\s]+", text.strip()):
        match = _TERM.fullmatch(term)
        if match is None:
            raise CodeError(f"{term[:40]!r} is not of the form size^count, as in 2^3.4^1")
        sizes += [int(match[1])] * int(match[2] or 1)
        require(sum(sizes) <= MAX_POINTS, f"the groups may hold {MAX_POINTS} points in all")
    return tuple(sorted(sizes))


def block_count(block_size: int, sizes: Sequence[int]) -> int:
    """How many blocks a design of this type has. Refuses a type that counting rules out."""
    points = sum(sizes)
    absent = f"there is no {_name(block_size, sizes)}"
    require(block_size >= 2, f"{absent}: a block has at least two points")
    require(len(sizes) >= block_size, f"{absent}: it needs at least {block_size} groups")
    for size in sorted(set(sizes)):
        require(
            (points - size) % (block_size - 1) == 0,
            f"{absent}: {block_size - 1} must divide the {points - size} points "
            f"outside a group of {size}",
        )
    pairs = comb(points, 2) - sum(comb(size, 2) for size in sizes)
    blocks, spare = divmod(pairs, comb(block_size, 2))
    require(not spare, f"{absent}: {comb(block_size, 2)} must divide its {pairs} pairs")
    *_, second, largest = sorted(sizes)
    require(
        largest * (block_size - 1) <= points - second,
        f"{absent}: a point outside the group of {largest} is in too few blocks to meet all of it",
    )
    return blocks


def group_divisible_design(block_size: int, sizes: Sequence[int]) -> Design:
    """The design from a field or a Steiner system where one fits, and else by bounded search."""
    sizes = sorted(sizes)
    name = _name(block_size, sizes)
    count = block_count(block_size, sizes)
    require(count <= MAX_BLOCKS, f"the {name} has {count} blocks; the limit is {MAX_BLOCKS}")
    group_of = [group for group, size in enumerate(sizes) for _ in range(size)]
    pairs = [(a, b) for a, b in combinations(range(sum(sizes)), 2) if group_of[a] != group_of[b]]
    blocks = next(_constructions(block_size, sizes), None) or cover_pairs(pairs, block_size, name)
    if blocks is None:
        raise CodeError(f"no {name} was found; if one exists, give its blocks as the design")
    design = Design(len(group_of), tuple(sorted(tuple(sorted(block)) for block in blocks)))
    require(
        design.block_size() == block_size and design.pair_counts() == Counter(pairs),
        f"the {name} does not hold each pair from different groups once",
    )
    return design


def _name(block_size: int, sizes: Sequence[int]) -> str:
    terms = ".".join(f"{size}^{count}" for size, count in sorted(Counter(sizes).items()))
    return f"{block_size}-GDD of type {terms}"


def _constructions(block_size: int, sizes: list[int]) -> Iterator[list[tuple[int, ...]]]:
    points, order = sum(sizes), sizes[0]
    if sizes == [order] * block_size and is_prime_power(order) and block_size <= order + 1:
        yield _transversal(block_size, order)
    if has_steiner_system(block_size, points):
        if sizes == [1] * points:
            yield list(steiner_system(block_size, points).blocks)
        if sizes == [1] * (points - block_size) + [block_size]:
            hole, *blocks = steiner_system(block_size, points).blocks
            yield _renumbered(blocks, [p for p in range(points) if p not in hole] + list(hole))
    if set(sizes) == {block_size - 1} and has_steiner_system(block_size, points + 1):
        # Take a point away: the blocks that held it become the groups.
        blocks = list(steiner_system(block_size, points + 1).blocks)
        grouped = [point for block in blocks if 0 in block for point in block if point]
        yield _renumbered([block for block in blocks if 0 not in block], grouped)


def _transversal(block_size: int, order: int) -> list[tuple[int, ...]]:
    """A block per line y = m·x + c: m in the first group, then its y at x = 0, 1, …"""
    field = finite_field(order)
    return [
        (m, *((x + 1) * order + field.add[field.mul[m][x]][c] for x in range(block_size - 1)))
        for m in range(order)
        for c in range(order)
    ]


def _renumbered(blocks: list[tuple[int, ...]], order: list[int]) -> list[tuple[int, ...]]:
    number = {point: index for index, point in enumerate(order)}
    return [tuple(number[point] for point in block) for block in blocks]
