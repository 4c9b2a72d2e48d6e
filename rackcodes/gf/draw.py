"""Reproducible coefficients: SHAKE-256 of a label, so that no library's generator decides them."""

import hashlib

import numpy as np

from rackcodes.gf.field import Matrix


def draw(label: str, rows: int, columns: int) -> Matrix:
    """A matrix of non-zero elements: 1 + (each little-endian 16-bit word of the stream mod 255)."""
    words = np.frombuffer(hashlib.shake_256(label.encode()).digest(2 * rows * columns), "<u2")
    drawn: Matrix = (1 + words % 255).astype(np.uint8).reshape(rows, columns)
    return drawn
