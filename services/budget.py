"""A bound on memory for data in flight. Waiting for it is what pushes back on callers."""

import asyncio
from collections import deque


class Grant:
    def __init__(self, budget: "Budget", size_bytes: int) -> None:
        self._budget, self._size_bytes = budget, size_bytes

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        size_bytes, self._size_bytes = self._size_bytes, 0
        self._budget.give_back(size_bytes)


class Budget:
    """First come, first served. Nobody may wait for it while holding a grant that only they
    can release."""

    def __init__(self, total_bytes: int) -> None:
        self.total_bytes = total_bytes
        self.used_bytes = 0
        self._queue: deque[tuple[int, asyncio.Future[None]]] = deque()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    async def take(self, size_bytes: int) -> Grant:
        """A request above half the total counts as half, which spare grants always leave free."""
        return await self.take_in_full(min(size_bytes, self.total_bytes // 2))

    async def take_in_full(self, size_bytes: int) -> Grant:
        """For a budget that gives no spare grants. A request above the total runs alone."""
        size_bytes = min(size_bytes, self.total_bytes)
        if not self._queue and self.used_bytes + size_bytes <= self.total_bytes:
            self.used_bytes += size_bytes
            return Grant(self, size_bytes)
        turn = asyncio.get_running_loop().create_future()
        self._queue.append((size_bytes, turn))
        try:
            await turn
        except asyncio.CancelledError:
            self.give_back(0 if turn.cancelled() else size_bytes)
            raise
        return Grant(self, size_bytes)

    def take_spare(self, size_bytes: int) -> Grant | None:
        """For memory that a slow client may sit on: granted only from the first half."""
        if self._queue or self.used_bytes + size_bytes > self.total_bytes // 2:
            return None
        self.used_bytes += size_bytes
        return Grant(self, size_bytes)

    def give_back(self, size_bytes: int) -> None:
        self.used_bytes -= size_bytes
        while self._queue:
            wanted, turn = self._queue[0]
            if not turn.cancelled():
                if self.used_bytes + wanted > self.total_bytes:
                    break
                self.used_bytes += wanted
                turn.set_result(None)
            self._queue.popleft()
