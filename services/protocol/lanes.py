"""Taking turns for the descriptors that requests to nodes may use."""

import asyncio
from collections import deque

from services.protocol import wire

_NARROWEST = 4
"""Lanes halve with the height of a step, down to this height."""


class Lane:
    """A semaphore, first come first served, that costs next to nothing while it has room."""

    def __init__(self, width: int) -> None:
        self._free = max(1, width)
        self._waiting: deque[asyncio.Future[None]] = deque()

    def enter_at_once(self) -> bool:
        if not self._free:
            return False
        self._free -= 1
        return True

    async def enter_in_turn(self) -> None:
        self._waiting.append(turn := asyncio.get_running_loop().create_future())
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.leave()
            raise

    def leave(self) -> None:
        while self._waiting:
            if not (turn := self._waiting.popleft()).cancelled():
                turn.set_result(None)
                return
        self._free += 1


class Lanes:
    """Each kind of request waits only behind its own kind.

    So transfers cannot hold up a heartbeat, nor a silent node the heartbeats of others. And as a
    step waits only for lower steps, nodes that pull from each other cannot deadlock.
    """

    def __init__(self, descriptors: int) -> None:
        self._descriptors = descriptors
        self.transfers = Lane(descriptors // 2)
        """Requests that a node answers by itself, and soon."""
        self.jobs = Lane(descriptors // 8)
        """Rebuilds and checks, which take long. Only coordinators send them."""
        self._heartbeats: dict[str, Lane] = {}
        self._steps = {0: self.transfers}

    def heartbeats(self, node: str, node_count: int) -> Lane:
        if node not in self._heartbeats:
            # At least a hello and a ping at once.
            self._heartbeats[node] = Lane(max(2, self._descriptors // 4 // max(1, node_count)))
        return self._heartbeats[node]

    def steps(self, step: wire.Step) -> Lane:
        height = _height(step)
        if height not in self._steps:
            self._steps[height] = Lane(self._descriptors // 4 // 2 ** min(height, _NARROWEST))
        return self._steps[height]


def _height(step: wire.Step) -> int:
    height, level = 0, step.inputs
    while level:
        height, level = height + 1, tuple(source for each in level for source in each.inputs)
    return height
