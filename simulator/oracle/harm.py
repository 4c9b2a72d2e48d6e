"""What faults have done to the copies, and how much of it the store can know yet."""

from collections.abc import Iterable

from simulator.oracle.allowances import JUST_SEEN_SECONDS, Ghost
from simulator.oracle.census import Copy
from simulator.world.network import COORDINATOR, Connection
from simulator.world.site import Site

HELLO = "/v1/hello"


class Harm:
    def __init__(self, site: Site) -> None:
        self.hidden: dict[str, list[Ghost]] = {}
        """By node: copies that are there, and that its disk will not read for now."""
        self._scheduler = site.scheduler
        self._ghosts: list[Ghost] = []
        self._freezes: list[tuple[float, float]] = []
        site.network.on_answer.append(self._count_heartbeat)

    def destroyed(self, copies: Iterable[Copy], silent: bool) -> None:
        self._ghosts += [Ghost(copy, self._scheduler.now, silent) for copy in copies]

    def hide(self, node: str, copies: Iterable[Copy]) -> None:
        self.hidden[node] = [Ghost(copy, self._scheduler.now, silent=True) for copy in copies]

    def scrubbed(self, started: float, but_for: Iterable[str] = ()) -> None:
        """Every chunk has been read since `started`, but for those on the nodes named."""
        missed = set(but_for)
        for ghosts in (self._ghosts, *self.hidden.values()):
            for ghost in ghosts:
                ghost.scrubbed |= ghost.since < started and ghost.copy.node not in missed

    def coordinator_frozen(self, start: float, end: float) -> None:
        self._freezes.append((start, end))

    def unnoticed(self) -> list[Copy]:
        """Destroyed copies that the store may still believe in."""
        return [ghost.copy for ghost in self._ghosts if ghost.unnoticed]

    def known_hidden(self) -> set[Copy]:
        return {g.copy for ghosts in self.hidden.values() for g in ghosts if not g.unnoticed}

    def just_seen(self, moment: float) -> list[Copy]:
        """Destroyed copies that a look shortly before `moment` could have found sound."""
        earliest = moment - JUST_SEEN_SECONDS
        for start, end in sorted(self._freezes, reverse=True):
            if start < moment and end > earliest:
                earliest -= min(end, moment) - start
        return [ghost.copy for ghost in self._ghosts if ghost.since >= earliest]

    def _count_heartbeat(self, connection: Connection) -> None:
        greeting = connection.caller.name == COORDINATOR and connection.request.target == HELLO
        if greeting and connection.caller.parked is None:
            for ghost in self._ghosts:
                if ghost.copy.node == connection.host and ghost.since < connection.opened_at:
                    ghost.heartbeats += 1
