"""Buffers, and a bound on how many bytes of them requests may hold at once."""

import asyncio
import ctypes
from collections import deque

import numpy as np

KEPT_FREE_BYTES = 8 * 1024 * 1024
_ZEROED_BYTES = 32 * 1024
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Have glibc reuse the last few chunks' buffers, which it would otherwise fault in anew."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_TRIM_THRESHOLD, KEPT_FREE_BYTES)
        mallopt(_M_MMAP_THRESHOLD, KEPT_FREE_BYTES)


def allocate(size_bytes: int) -> memoryview:
    """A buffer with anything in it. Only for small ones is zeroing the cheaper way to get it."""
    if size_bytes <= _ZEROED_BYTES:
        return memoryview(bytearray(size_bytes))
    return np.empty(size_bytes, dtype=np.uint8).data


class Budget:
    """First come, first served. A request larger than the whole budget runs alone."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._held_bytes = 0
        self._waiting: deque[tuple[int, asyncio.Future[None]]] = deque()

    async def acquire(self, size_bytes: int) -> None:
        if not self._waiting and self._fits(size_bytes):
            self._held_bytes += size_bytes
            return
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.append((size_bytes, turn))
        try:
            await turn
        except asyncio.CancelledError:
            self.release(0 if turn.cancelled() else size_bytes)
            raise

    def release(self, size_bytes: int) -> None:
        self._held_bytes -= size_bytes
        while self._waiting:
            wanted, turn = self._waiting[0]
            if not turn.cancelled():
                if not self._fits(wanted):
                    return
                self._held_bytes += wanted
                turn.set_result(None)
            self._waiting.popleft()

    def _fits(self, size_bytes: int) -> bool:
        return not self._held_bytes or self._held_bytes + size_bytes <= self._limit_bytes
