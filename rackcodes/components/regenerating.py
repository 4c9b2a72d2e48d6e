"""The shape that every classical regenerating code has, so that families can take any of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rackcodes.gf.field import Matrix


@dataclass(frozen=True, eq=False)
class Regenerating:
    """An [n, k, d] code: any k nodes decode, and any d repair another with β symbols each."""

    n: int
    k: int
    d: int
    alpha: int
    beta: int
    generator: Matrix
    """n·α rows, node by node."""
    sends: Callable[[int, int, Sequence[int]], Matrix]
    """Given (helper, lost node, all d helpers): the β × α matrix that the helper applies."""

    @property
    def data_symbols(self) -> int:
        return int(self.generator.shape[1])
