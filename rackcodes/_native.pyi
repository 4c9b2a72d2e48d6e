from collections.abc import Sequence

from rackcodes.gf.field import Matrix

_Buffer = bytes | bytearray | memoryview | Matrix

def paths() -> tuple[str, ...]:
    """The paths that this processor runs and that passed their self-check, fastest first."""

def multiply(
    path: str, matrix: Matrix, sources: Sequence[_Buffer], outputs: Sequence[_Buffer], /
) -> None: ...
def matmul(path: str, left: Matrix, right: Matrix, product: Matrix, /) -> None: ...
def row_reduce(path: str, matrix: Matrix, limit: int, /) -> list[int]: ...
