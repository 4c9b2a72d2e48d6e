"""Bulk multiplication of symbols by a matrix over GF(256)."""

from collections.abc import Sequence

import numpy as np

from rackcodes.field import MUL, Matrix

Buffer = bytes | bytearray | memoryview | Matrix


def kernel_name() -> str:
    """The path in use."""
    return "numpy"


def multiply(matrix: Matrix, sources: Sequence[Buffer], outputs: Sequence[Buffer]) -> None:
    """Set `outputs[i]` to the sum of `matrix[i, j] * sources[j]`.

    All buffers are contiguous and of one length. Outputs are writable and overlap nothing.
    """
    columns = [np.frombuffer(source, dtype=np.uint8) for source in sources]
    for row, output in zip(matrix, outputs, strict=True):
        total = np.frombuffer(output, dtype=np.uint8)
        total[:] = 0
        for coefficient, column in zip(row, columns, strict=True):
            if coefficient:
                total ^= MUL[coefficient].take(column)
