"""How to compute a code's symbols with little arithmetic, worked out from its generator alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rackcodes.code import Code
from rackcodes.field import Matrix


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
    """Copies cost nothing, and equal rows are computed once."""
    width = code.generator.shape[1]
    distinct: dict[bytes, int] = {}
    stored = tuple(
        column if column >= 0 else width + distinct.setdefault(row.tobytes(), len(distinct))
        for row, column in zip(code.generator, copied_columns(code).tolist(), strict=True)
    )
    rows = np.frombuffer(b"".join(distinct), dtype=np.uint8).reshape(-1, width)
    return Schedule((rows,), stored)
