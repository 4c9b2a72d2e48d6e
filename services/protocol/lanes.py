"""Taking turns for the descriptors that requests to nodes may use."""

from asyncio import Semaphore

from services.protocol import wire

_NARROWEST = 4
"""Lanes halve with the height of a step, down to this height."""


class Lanes:
    """Each kind of request waits only behind its own kind.

    So transfers cannot hold up a heartbeat, nor a silent node the heartbeats of others. And as a
    step waits only for lower steps, nodes that pull from each other cannot deadlock.
    """

    def __init__(self, descriptors: int) -> None:
        self._descriptors = descriptors
        self.transfers = _lane(descriptors // 2)
        """Requests that a node answers by itself, and soon."""
        self.jobs = _lane(descriptors // 8)
        """Rebuilds and checks, which take long. Only coordinators send them."""
        self._heartbeats: dict[str, Semaphore] = {}
        self._steps = {0: self.transfers}

    def heartbeats(self, node: str, node_count: int) -> Semaphore:
        if node not in self._heartbeats:
            # At least a hello and a ping at once.
            self._heartbeats[node] = Semaphore(max(2, self._descriptors // 4 // max(1, node_count)))
        return self._heartbeats[node]

    def steps(self, step: wire.Step) -> Semaphore:
        height = _height(step)
        if height not in self._steps:
            self._steps[height] = _lane(self._descriptors // 4 // 2 ** min(height, _NARROWEST))
        return self._steps[height]


def _lane(descriptors: int) -> Semaphore:
    return Semaphore(max(1, descriptors))


def _height(step: wire.Step) -> int:
    height, level = 0, step.inputs
    while level:
        height, level = height + 1, tuple(source for each in level for source in each.inputs)
    return height
