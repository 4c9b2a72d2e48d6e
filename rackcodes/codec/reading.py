"""Which stored symbols to read for a range of data symbols, and what to compute from them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rackcodes.code import Code
from rackcodes.codec.schedule import copied_columns
from rackcodes.errors import Unrecoverable, require
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import express, zeros


@dataclass(frozen=True, eq=False)
class ReadPlan:
    reads: tuple[tuple[int, int], ...]
    """(slot, symbol of its chunk), in ascending order."""
    direct: tuple[int | None, ...]
    """For each wanted symbol, where its copy is in `reads`; None if it must be computed."""
    matrix: Matrix
    """A row for each None in `direct`, in order, and a column for each read."""


@lru_cache(maxsize=1024)
def read_plan(code: Code, wanted: range, slots: tuple[int, ...]) -> ReadPlan:
    """How to get the data symbols `wanted` from `slots`, which come most preferred first.

    A stored copy is always preferred to arithmetic. What has no copy is computed from the copies
    being read and then the most preferred slots; no read can be left out. Raises `Unrecoverable`.
    """
    require(
        not wanted or all(0 <= end < code.data_symbols for end in (wanted[0], wanted[-1])),
        f"{wanted} is not within the code's {code.data_symbols} data symbols",
    )
    require(all(0 <= slot < code.slots for slot in slots), f"the code has {code.slots} slots")
    usable = [slot * code.alpha + symbol for slot in slots for symbol in range(code.alpha)]
    copies: dict[int, int] = {}
    for row, column in zip(usable, copied_columns(code)[usable].tolist(), strict=True):
        if column in wanted:
            copies.setdefault(column, row)

    missing = [column for column in wanted if column not in copies]
    candidates = list(dict.fromkeys([*copies.values(), *usable])) if missing else [*copies.values()]
    solution = _solve(code, missing, candidates)
    if solution is None:
        raise Unrecoverable(f"slots {sorted(slots)} do not determine the data that was asked for")

    needed = {*range(len(copies)), *np.flatnonzero(solution.any(axis=0)).tolist()}
    kept = sorted(needed, key=candidates.__getitem__)
    position = {candidates[index]: at for at, index in enumerate(kept)}
    matrix = np.ascontiguousarray(solution[:, kept])
    matrix.setflags(write=False)
    return ReadPlan(
        reads=tuple(divmod(row, code.alpha) for row in position),
        direct=tuple(position[copies[column]] if column in copies else None for column in wanted),
        matrix=matrix,
    )


def slots_by_nearness(
    code: Code, distance: Sequence[int], usable: Iterable[int]
) -> tuple[int, ...]:
    """`usable` in order for `read_plan`: the nearest whole read group, then by `distance[slot]`."""
    slots = set(usable)
    nearest = min(
        (group for group in code.read_groups if slots.issuperset(group)),
        key=lambda group: sum(distance[slot] for slot in group) / len(group),
        default=(),
    )
    return tuple(sorted(slots, key=lambda slot: (slot not in nearest, distance[slot], slot)))


def _solve(code: Code, columns: list[int], rows: list[int]) -> Matrix | None:
    """These data symbols in terms of the earliest of these rows of the generator."""
    if not columns:
        return zeros(0, len(rows))
    targets = zeros(len(columns), code.generator.shape[1])
    targets[range(len(columns)), columns] = 1
    return express(targets, code.generator[rows])
