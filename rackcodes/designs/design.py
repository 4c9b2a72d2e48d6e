"""Block designs: the validated type, and the two text forms of a user's own design.

A file has a block per line. Points are numbers, or else names, set apart by spaces or commas;
a closing bracket ends a block too, and `#` starts a comment:

    # The triangle
    {1, 2}
    {1, 3}
    {2, 3}

The inline form, `0.1/0.2/1.2`, fits in a code's `key=value,…`.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

from rackcodes.errors import CodeError, require

MAX_INCIDENCES = 65_536
"""The most points in all blocks together, counted with repeats."""
MAX_PAIRS = 2_000_000
MAX_TEXT = 1_000_000

Blocks = tuple[tuple[int, ...], ...]

_BETWEEN_BLOCKS = re.compile(r"[/})\]]")
_BETWEEN_POINTS = re.compile(r"[\s,;.{}()\[\]\"']+")
_POINT = re.compile(r"\w{1,32}")


@dataclass(frozen=True)
class Design:
    """Blocks of the points 0 to `points` − 1. Blocks may repeat, and their order is kept."""

    points: int
    blocks: Blocks

    def __post_init__(self) -> None:
        require(self.blocks, "a design needs at least one block")
        check_incidences(sum(map(len, self.blocks)))
        for number, block in enumerate(self.blocks, 1):
            require(block, f"block {number} of the design is empty")
            require(len(set(block)) == len(block), f"block {number} of the design repeats a point")
            require(
                min(block) >= 0 and max(block) < self.points,
                f"block {number} of the design has a point outside 0 to {self.points - 1}",
            )
        used = {point for block in self.blocks for point in block}
        require(len(used) == self.points, "every point of a design must be in a block")

    @cached_property
    def blocks_through(self) -> Blocks:
        """For each point, the indexes of the blocks that hold it, ascending."""
        through: list[list[int]] = [[] for _ in range(self.points)]
        for index, block in enumerate(self.blocks):
            for point in block:
                through[point].append(index)
        return tuple(map(tuple, through))

    def dual(self) -> "Design":
        """The design with the roles of points and blocks exchanged."""
        return Design(len(self.blocks), self.blocks_through)

    def block_size(self) -> int:
        """κ, the points in each block. Raises `CodeError` if blocks differ in it."""
        return _common(map(len, self.blocks), "the design's blocks must all have one size")

    def replication(self) -> int:
        """r, the blocks through each point. Raises `CodeError` if points differ in it."""
        return _common(
            map(len, self.blocks_through),
            "every point of the design must be in the same number of blocks",
        )

    def pair_counts(self) -> Counter[tuple[int, int]]:
        """How many blocks hold each pair of points, the smaller point first."""
        pairs = sum(comb(len(block), 2) for block in self.blocks)
        require(pairs <= MAX_PAIRS, f"the design has {pairs} pairs; the limit is {MAX_PAIRS}")
        return Counter(pair for block in self.blocks for pair in combinations(sorted(block), 2))

    def balance(self) -> int:
        """λ, the blocks through each pair of points. Raises `CodeError` unless this is a BIBD."""
        require(self.block_size() >= 2, "a balanced design has at least two points in a block")
        counts = self.pair_counts()
        unmet = [0] if len(counts) < comb(self.points, 2) else []
        return _common(
            [*counts.values(), *unmet],
            "every pair of the design's points must be in the same number of blocks",
        )


def check_incidences(count: int) -> None:
    """Refuse a design that is too large. Constructions call this before they build anything."""
    require(
        count <= MAX_INCIDENCES,
        f"the design is too large: its blocks may hold {MAX_INCIDENCES} points in all",
    )


def parse_design(text: str) -> Design:
    """Read either text form. Points are renumbered from 0 in ascending order of their labels."""
    require(len(text) <= MAX_TEXT, f"the design's text is longer than {MAX_TEXT} characters")
    blocks = [
        block
        for number, line in enumerate(text.replace("\ufeff", "").splitlines(), 1)
        for part in _BETWEEN_BLOCKS.split(line.partition("#")[0])
        if (block := _labels(part, number))
    ]
    labels = {label for block in blocks for label in block}
    names = sorted(label for label in labels if not label.isdecimal())
    if 0 < len(names) < len(labels):
        raise CodeError(
            f"the design mixes numbers with names such as {names[0]!r}; comments start with #"
        )
    ascending = sorted(labels, key=lambda label: (len(label), label))
    point = {label: index for index, label in enumerate(ascending)}
    return Design(len(point), tuple(tuple(sorted(point[x] for x in block)) for block in blocks))


def inline_design(design: Design) -> str:
    """The one-line form, which has no comma, space or equals sign."""
    return "/".join(".".join(map(str, sorted(block))) for block in design.blocks)


def _labels(text: str, line: int) -> list[str]:
    words = [word for word in _BETWEEN_POINTS.split(text.casefold()) if word]
    for word in words:
        if not _POINT.fullmatch(word):
            raise CodeError(
                f"line {line} of the design: {word[:40]!r} is not a point, "
                "which is a whole number or a name of up to 32 letters and digits"
            )
    labels = [str(int(word)) if word.isdecimal() else word for word in words]
    require(len(set(labels)) == len(labels), f"line {line} of the design repeats a point")
    return labels


def _common(values: Iterable[int], message: str) -> int:
    distinct = sorted(set(values))
    require(len(distinct) == 1, f"{message}; found {distinct[0]} and {distinct[-1]}")
    return distinct[0]
