"""Virtual time, and the one order in which everything happens."""

import asyncio
import heapq
import itertools
from collections import deque
from collections.abc import Callable
from contextvars import Context
from random import Random
from typing import Any, Protocol

START_TIME = 1_800_000_000.0


class Owner(Protocol):
    """The process that a call belongs to."""

    @property
    def alive(self) -> bool: ...
    @property
    def parked(self) -> "list[Call] | None":
        """While it is frozen, the calls that have fallen due."""


class Call:
    """Stands in for `asyncio.Handle` and `asyncio.TimerHandle`."""

    __slots__ = ("arguments", "callback", "context", "owner")

    def __init__(
        self,
        owner: Owner,
        callback: Callable[..., object],
        arguments: tuple[Any, ...],
        context: Context,
    ) -> None:
        self.owner, self.arguments, self.context = owner, arguments, context
        self.callback: Callable[..., object] | None = callback

    def cancel(self) -> None:
        self.callback, self.arguments = None, ()


class Scheduler:
    """It is also the services' `Clock`."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.now = 0.0
        """What waits and timeouts go by."""
        self.skipped = 0.0
        """How far the clocks have jumped ahead of that."""
        self.ready: deque[Call] = deque()
        self.numbers = itertools.count(1)
        self.failure: BaseException | None = None
        self._timers: list[tuple[float, int, Call]] = []

    def time(self) -> float:
        return START_TIME + self.now + self.skipped

    def monotonic(self) -> float:
        return self.now + self.skipped

    def call_at(self, when: float, call: Call) -> None:
        heapq.heappush(self._timers, (when, next(self.numbers), call))

    def fail(self, failure: BaseException) -> None:
        """End the run after the present call. Raising would only reach the store's own code."""
        self.failure = self.failure or failure

    def run(self, until: asyncio.Future[Any]) -> None:
        """Raises what was given to `fail`."""
        ready, timers, running = self.ready, self._timers, None
        try:
            while not (self.failure or until.done()):
                if ready:
                    call = ready.popleft()
                else:
                    when, _, call = heapq.heappop(timers)
                    self.now = max(self.now, when)
                owner: Any = call.owner
                if call.callback is None or not owner.alive:
                    continue
                if owner.parked is not None:
                    owner.parked.append(call)
                    continue
                if owner is not running:
                    asyncio._set_running_loop(running := owner)
                call.context.run(call.callback, *call.arguments)
        finally:
            asyncio._set_running_loop(None)
        if self.failure:
            raise self.failure
