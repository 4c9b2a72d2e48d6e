"""Linear fingerprints: the print of a combination of symbols is that combination of their prints.

So a chunk that functional repair made, which nobody has seen before, can still be checked against
prints taken when the segment was written. They catch accidents, not forgeries.

The format is stored. A symbol is padded with zeros and cut into lines of 512 bytes. Eight sums of
the lines are taken, with drawn weights, and their 4096 bytes are mapped to 32 by a drawn matrix.
Damage that does not depend on those draws goes unseen with a chance of about 2⁻⁶⁴.
"""

from functools import cache

import numpy as np

from rackcodes.gf.draw import draw
from rackcodes.gf.field import Matrix
from rackcodes.gf.kernel import Buffer
from rackcodes.gf.linalg import matmul, zeros

FINGERPRINT_BYTES = 32
_LINE_BYTES = 512
_SUMS = 8
_LINES_AT_ONCE = 256


def fingerprint(symbol: Buffer) -> bytes:
    """32 bytes that are GF(256)-linear in `symbol`, among symbols of one length."""
    data = np.frombuffer(symbol, dtype=np.uint8)
    sums = zeros(_SUMS, _LINE_BYTES)
    stride = _LINES_AT_ONCE * _LINE_BYTES
    for batch, start in enumerate(range(0, len(data), stride)):
        part = data[start : start + stride]
        if short := -len(part) % _LINE_BYTES:
            part = np.concatenate([part, np.zeros(short, dtype=np.uint8)])
        lines = part.reshape(-1, _LINE_BYTES)
        sums ^= matmul(_weights(batch)[:, : len(lines)], lines)
    return matmul(sums.reshape(1, -1), _compression()).tobytes()


@cache
def _weights(batch: int) -> Matrix:
    return draw(f"fingerprint 1 lines {batch}", _SUMS, _LINES_AT_ONCE)


@cache
def _compression() -> Matrix:
    return draw("fingerprint 1 sums", _SUMS * _LINE_BYTES, FINGERPRINT_BYTES)


def combine_fingerprints(rows: Matrix, prints: bytes) -> bytes:
    """The prints of the symbols that `rows` make from symbols with these prints, all joined."""
    return matmul(rows, np.frombuffer(prints, np.uint8).reshape(-1, FINGERPRINT_BYTES)).tobytes()
