"""Chunks that nothing names: those that must be held for a while, and those that may stay."""

from collections.abc import Iterable
from typing import NamedTuple

from services.protocol.chunk import ChunkName
from simulator.oracle.census import Copy
from simulator.oracle.findings import Rule, Violation
from simulator.oracle.live import LiveSegments
from simulator.world.network import Connection
from simulator.world.site import Site

HOLD_SECONDS = 7 * 86400
_CHUNKS = "/v1/chunks/"


class _Hold(NamedTuple):
    since: float
    since_by_the_clock: float


class Strays:
    def __init__(self, site: Site, live: LiveSegments) -> None:
        self.unaccounted: set[int] = set()
        """Segments from before a catalog's loss. `recover` keeps what it cannot explain."""
        self.collections = 0
        """Under way. `collect` asks for what is held to go."""
        self._live, self._scheduler = live, site.scheduler
        self._written: set[int] = set()
        self._deleted: set[Copy] = set()
        self._held: dict[Copy, _Hold] = {}
        site.network.on_request.append(self._note_write)

    def catalog_replaced(self) -> None:
        self.unaccounted |= self._written
        self.release()

    def release(self) -> None:
        self._held.clear()

    def turned_up(self, copies: Iterable[Copy]) -> None:
        """On an old disk. Those that the store has deleted and forgotten, it cannot explain."""
        for copy in copies:
            if copy in self._deleted and not (self.collections or self._live.in_doubt):
                self._deleted.remove(copy)
                if not self._live.catalog.mentions(copy):
                    self._held[copy] = _Hold(self._scheduler.now, self._scheduler.time())

    def deleted(self, copy: Copy, asked_at: float, cramped: bool) -> None:
        self._deleted.add(copy)
        if (hold := self._held.pop(copy, None)) and asked_at > hold.since and not cramped:
            seconds = self._scheduler.time() - hold.since_by_the_clock
            if seconds < HOLD_SECONDS:
                detail = f"nothing named {copy.path} on {copy.node}, and it went in {seconds:.0f} s"
                raise Violation(Rule.HOLD, detail)

    def _note_write(self, connection: Connection) -> None:
        request = connection.request
        if request.method == "PUT" and request.target.startswith(_CHUNKS):
            self._written.add(ChunkName.parse(request.target.removeprefix(_CHUNKS)).segment)
