"""Getting memory for symbols cheaply."""

import ctypes

import numpy as np

_ZEROED_BYTES = 256 * 1024
"""Up to here, filling with zeros costs less than a call of NumPy."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def keep_freed_memory(size_bytes: int) -> None:
    """Have glibc reuse freed buffers up to this size, which it would otherwise fault in anew."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_TRIM_THRESHOLD, size_bytes)
        mallopt(_M_MMAP_THRESHOLD, size_bytes)
        mallopt(_M_ARENA_MAX, 1)  # or every thread would keep as much


def allocate(size_bytes: int) -> memoryview:
    """A buffer with anything in it: its user must write every byte that it passes on."""
    if size_bytes <= _ZEROED_BYTES:
        return memoryview(bytearray(size_bytes))
    return np.empty(size_bytes, dtype=np.uint8).data
