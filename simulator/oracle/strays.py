"""Chunks that nothing names: on their way in, to be held for a while, or free to stay."""

from collections.abc import Iterable
from typing import NamedTuple

from coordinator.cluster.lease import epoch_of
from services.protocol.chunk import ChunkName, holds_catalog
from simulator.oracle.census import Copy
from simulator.oracle.expiry import DAY_SECONDS
from simulator.oracle.findings import Rule, Violation
from simulator.oracle.live import LiveSegments
from simulator.world.network import Connection
from simulator.world.site import Site

HOLD_SECONDS = 7 * DAY_SECONDS
WRITE_SECONDS = 10
_CHUNKS = "/v1/chunks/"


class _Hold(NamedTuple):
    since: float
    since_by_the_clock: float


class Strays:
    def __init__(self, site: Site, live: LiveSegments) -> None:
        self.unaccounted: set[int] = set()
        """Every segment written before a catalog was replaced. `recover` keeps for good what it
        cannot explain, and a node that was down or an old disk may bring more of any of them."""
        self.collections = 0
        """Under way. `collect` asks for what is held to go."""
        self._live, self._scheduler = live, site.scheduler
        self._written: dict[int, Connection] = {}
        self._forgotten: set[int] = set()
        self._reported: set[tuple[str, str]] = set()
        self._recovered_at = 0.0
        self._held: dict[Copy, _Hold] = {}
        site.network.on_request.append(self._note_write)

    def under_way(self, segment: int) -> bool:
        """Whether it is being written, and may yet enter the catalog."""
        last = self._written.get(segment)
        if last is None or segment in self._live.ever or not last.caller.alive:
            return False
        return self._scheduler.now - last.opened_at < WRITE_SECONDS

    def of_a_lost_history(self, copy: Copy) -> bool:
        """Whether it was made in an epoch that went with a catalog. It is kept for good."""
        name = ChunkName.parse(copy.path.rpartition("/")[2])
        is_known = self._live.catalog.has_epoch(epoch_of(name.stamp))
        return name.segment in self.unaccounted and not is_known

    def catalog_replaced(self) -> None:
        self.unaccounted |= self._written.keys()
        self._forgotten.clear()
        self._reported.clear()
        self.release()

    def recovered(self, was_live: Iterable[int], reported: Iterable[tuple[str, str]]) -> None:
        """Segments that did not come back must stay, and so must the chunks that were `reported`,
        by node and name but for copies of segments that did."""
        self._recovered_at = self._scheduler.now
        self._reported = {
            (node, name)
            for node, name in reported
            if not self._live.catalog.has_segment(ChunkName.parse(name).segment)
        }
        gone = (each for each in was_live if not self._live.catalog.has_segment(each))
        self._forgotten = {segment for segment in gone if not holds_catalog(segment)}

    def release(self) -> None:
        self._held.clear()

    def turned_up(self, copies: Iterable[Copy]) -> None:
        """On an old disk. Those of segments that it has forgotten, the store cannot explain."""
        live = self._live
        for copy in () if self.collections or live.in_doubt else copies:
            if copy.content.segment in live.ever and not live.catalog.mentions(copy):
                self._held.setdefault(copy, _Hold(self._scheduler.now, self._scheduler.time()))

    def deleted(self, copy: Copy, asked_at: float, cramped: bool) -> None:
        reported = (copy.node, copy.path.rpartition("/")[2]) in self._reported
        if (reported or copy.content.segment in self._forgotten) and asked_at > self._recovered_at:
            raise Violation(Rule.HOLD, f"`recover` could not explain {copy.path}, and it went")
        if (hold := self._held.pop(copy, None)) and asked_at > hold.since and not cramped:
            seconds = self._scheduler.time() - hold.since_by_the_clock
            if seconds < HOLD_SECONDS:
                detail = f"nothing named {copy.path} on {copy.node}, and it went in {seconds:.0f} s"
                raise Violation(Rule.HOLD, detail)

    def _note_write(self, connection: Connection) -> None:
        request = connection.request
        if request.method == "PUT" and request.target.startswith(_CHUNKS):
            name = ChunkName.parse(request.target.removeprefix(_CHUNKS))
            self._written[name.segment] = connection
