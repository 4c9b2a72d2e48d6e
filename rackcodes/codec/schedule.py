"""How to compute a code's symbols with little arithmetic, worked out from its generator alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rackcodes.code import Code
from rackcodes.gf.field import Matrix
from rackcodes.gf.linalg import identity, row_reduce

_PRODUCTS_PER_REREAD = 4
"""Fetching a symbol from memory again takes about as long as this many multiplications of it."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Values are numbered: the data symbols, the key symbols, then the rows of each stage."""

    stages: tuple[Matrix, ...]
    """Each has a column for every value before its own."""
    stored: tuple[int, ...]
    """The value of each row of the generator."""

    @property
    def computed(self) -> int:
        return sum(len(stage) for stage in self.stages)


@lru_cache(maxsize=128)
def copied_columns(code: Code) -> NDArray[np.intp]:
    """For each row of the generator, the column that it stores unchanged, or -1."""
    is_copy = code.generator.sum(axis=1, dtype=np.intp) == 1
    return np.where(is_copy, code.generator.argmax(axis=1), -1)


@lru_cache(maxsize=128)
def schedule(code: Code) -> Schedule:
    """Copies cost nothing, and equal rows are computed once.

    A local parity is dense in the data but short in its neighbours, so where it pays, a second
    stage computes rows from others of their rack or cluster.
    """
    width = code.generator.shape[1]
    distinct: dict[bytes, int] = {}
    stored = [
        column if column >= 0 else width + distinct.setdefault(row.tobytes(), len(distinct))
        for row, column in zip(code.generator, copied_columns(code).tolist(), strict=True)
    ]
    rows = np.frombuffer(b"".join(distinct), dtype=np.uint8).reshape(-1, width)
    values = np.vstack([identity(width), rows])
    by_slot = np.reshape(stored, (code.slots, code.alpha))
    racks = [by_slot[list(rack)].ravel() for rack in code.racks]
    clusters = [np.concatenate([racks[rack] for rack in cluster]) for cluster in code.clusters]
    choices = [Schedule((rows,), tuple(stored))]
    for groups in (racks, clusters):
        if shortcuts := _shortcuts(values, groups):
            choices.append(_two_stages(values, stored, shortcuts))
    return min(choices, key=_cost)


def _shortcuts(values: Matrix, groups: list[NDArray[np.intp]]) -> dict[int, Matrix]:
    """The values that are shorter as sums over their group, each as a row over all values.

    No such sum uses a value that itself has one.
    """
    weights = np.count_nonzero(values, axis=1)
    shortcuts: dict[int, Matrix] = {}
    used: set[int] = set()
    for group in groups:
        members = sorted(set(group.tolist()) - shortcuts.keys(), key=lambda v: (weights[v], v))
        reduced, pivots = row_reduce(values[members].T)
        basis = [members[pivot] for pivot in pivots]
        used.update(basis)
        for value, terms in zip(members, reduced[: len(basis)].T, strict=True):
            if value not in used and 0 < np.count_nonzero(terms) < weights[value]:
                shortcuts[value] = np.zeros(len(values), dtype=np.uint8)
                shortcuts[value][basis] = terms
    return shortcuts


def _two_stages(values: Matrix, stored: list[int], shortcuts: dict[int, Matrix]) -> Schedule:
    early = [value for value in range(len(values)) if value not in shortcuts]
    first = values[early[values.shape[1] :]]
    second = np.ascontiguousarray(np.vstack(list(shortcuts.values()))[:, early])
    renumbered = {value: at for at, value in enumerate([*early, *shortcuts])}
    return Schedule((first, second), tuple(renumbered[value] for value in stored))


def _cost(work: Schedule) -> int:
    products = sum(int(np.count_nonzero(stage)) for stage in work.stages)
    reads = sum(int(np.count_nonzero(stage.any(axis=0))) for stage in work.stages)
    return products + _PRODUCTS_PER_REREAD * reads
