"""What faults have done to the copies, and how much of it the store can know yet."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from simulator.oracle.allowances import JUST_SEEN_SECONDS, LONGEST_LOOK_SECONDS, Ghost
from simulator.oracle.census import Census, Copy
from simulator.world.network import COORDINATOR, MAX_NOISE_SECONDS, Connection
from simulator.world.site import Site

HELLO = "/v1/hello"


@dataclass
class _Delay:
    start: float
    end: float = math.inf


class Harm:
    def __init__(self, site: Site, census: Census) -> None:
        self.hidden: dict[str, list[Ghost]] = {}
        """By node: copies that are there, and that its disk will not read for now."""
        self._site, self._census, self._scheduler = site, census, site.scheduler
        self._ghosts: list[Ghost] = []
        self._delays: list[_Delay] = []
        site.network.on_answer.append(self._count_heartbeat)

    def destroyed(self, copies: Iterable[Copy], silent: bool) -> None:
        self._note_mended()
        self._ghosts += [Ghost(copy, self._scheduler.now, silent) for copy in copies]

    def hide(self, node: str, copies: Iterable[Copy]) -> None:
        self.hidden[node] = [Ghost(copy, self._scheduler.now, silent=True) for copy in copies]

    def scrubbed(self, started: float, but_for: Iterable[str] = ()) -> None:
        """Every chunk has been read since `started`, but for those on the nodes named."""
        missed = set(but_for)
        for ghosts in (self._ghosts, *self.hidden.values()):
            for ghost in ghosts:
                ghost.scrubbed |= ghost.since < started and ghost.copy.node not in missed

    @contextmanager
    def holding_up(self) -> Iterator[None]:
        """Around a fault that can keep a request on its way."""
        self._delays.append(delay := _Delay(self._scheduler.now))
        yield
        delay.end = self._scheduler.now

    def unnoticed(self) -> list[Copy]:
        """Destroyed copies that the store may still believe in."""
        self._note_mended()
        return [ghost.copy for ghost in self._ghosts if ghost.unnoticed]

    def known_hidden(self) -> set[Copy]:
        return {g.copy for ghosts in self.hidden.values() for g in ghosts if not g.unnoticed}

    def just_seen(self, moment: float) -> list[Copy]:
        """Destroyed copies that a look shortly before `moment` could have found sound."""
        earliest = moment - JUST_SEEN_SECONDS
        for delay in sorted(self._delays, key=lambda delay: -delay.end):
            if delay.start < moment and delay.end + MAX_NOISE_SECONDS > earliest:
                earliest = min(earliest, delay.start - JUST_SEEN_SECONDS)
        earliest = max(earliest, moment - LONGEST_LOOK_SECONDS)
        return [ghost.copy for ghost in self._ghosts if ghost.since >= earliest]

    def _note_mended(self) -> None:
        """Quarantine is not enough, since word of it may be lost on its way to the coordinator.
        An old disk can bring a spoiled file back."""
        for ghost in (each for each in self._ghosts if each.silent and not each.scrubbed):
            node, path, content = ghost.copy
            sound = [copy for copy in self._census.of(content.segment) if copy.node == node]
            if ghost.copy not in sound and self._site.nodes[node].disk.root.has(path):
                ghost.mended = False
            elif any(copy.content == content for copy in sound):
                ghost.mended = True

    def _count_heartbeat(self, connection: Connection) -> None:
        greeting = connection.caller.name == COORDINATOR and connection.request.target == HELLO
        if greeting and connection.caller.parked is None:
            for ghost in self._ghosts:
                if ghost.copy.node == connection.host and ghost.since < connection.opened_at:
                    ghost.heartbeats += 1
