"""Designs made of every combination of points. Two papers call two of them a DCBD."""

from itertools import combinations
from math import comb

from rackcodes.designs.design import Design, check_incidences
from rackcodes.errors import require


def combination_design(points: int, size: int, copies: int = 1) -> Design:
    """Every block of `size` points, the whole list `copies` times: the layered codes' DCBD."""
    require(1 <= size <= points, f"a block must have 1 to {points} points, not {size}")
    require(copies >= 1, "a design needs at least one copy of its blocks")
    check_incidences(points)
    check_incidences(comb(points, size) * size * copies)
    return Design(points, tuple(combinations(range(points), size)) * copies)


def duplicated_combinations(points: int, size: int, copies: int) -> Design:
    """BFR Definition 29: each combination joined with its like in `copies` sets of fresh points.

    The point p belongs to repetition group p // `points`.
    """
    repeated = combination_design(points, size, copies)
    blocks = tuple(
        tuple(copy * points + point for copy in range(copies) for point in block)
        for block in repeated.blocks[: comb(points, size)]
    )
    return Design(points * copies, blocks)
