"""Searching nodes for chunks that no row names. A sweep itself deletes nothing.

A copy of a segment that the catalog has becomes a spare, and so can fill a lost slot. Any other is
held as an orphan if its stamp's epoch is closed, so that no row can ever name it. Chunks of an
epoch that the catalog has not seen to its end are left alone.
"""

from contextlib import suppress
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.catalog.session import Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.gc.orphans import forget_orphans, hold_orphans
from coordinator.segments.copies import keep_as_spares
from coordinator.segments.queue import UNRECOVERABLE
from coordinator.segments.unnamed import Unnamed, unnamed
from services.clock import Clock
from services.errors import NodeError
from services.logs import log
from services.protocol.chunk import ChunkName
from services.protocol.node_client import NodeClient

SETTLE_SECONDS = 10
"""After a node or coordinator has come back, for requests that were under way to land."""
PAGE = 500


class Sweeper:
    def __init__(
        self,
        catalog: Catalog,
        membership: Membership,
        lease: Lease,
        nodes: NodeClient,
        interval_seconds: float,
        clock: Clock,
    ) -> None:
        self._catalog, self._membership, self._lease = catalog, membership, lease
        self._nodes, self._interval_seconds, self._clock = nodes, interval_seconds, clock
        self._seen: dict[str, tuple[int, ...]] = {}
        self._unrecoverable = self._alarms = 0
        self._due: dict[str, float] = {}

    async def step(self) -> None:
        """Sweep each node at intervals, and soon after anything that may have left orphans.

        Also when a segment has become unrecoverable: a copy that no row names could save it.
        """
        unrecoverable = await self._catalog.lookup(lambda session: session.counter(UNRECOVERABLE))
        if unrecoverable > self._unrecoverable:
            self._alarms += 1
        self._unrecoverable = unrecoverable
        now, interval, members = (
            self._clock.monotonic(),
            self._interval_seconds,
            self._membership.members,
        )
        for node, member in members.items():
            events = member.returns, self._lease.fenced_others, self._alarms
            if self._seen.get(node) != events:
                self._seen[node] = events
                soon = now + min(interval, SETTLE_SECONDS)
                self._due[node] = min(self._due.get(node, soon), soon)
        if due := [node for node, at in self._due.items() if at <= now and members[node].prompt]:
            await self.sweep(due)
            self._due.update(dict.fromkeys(due, self._clock.monotonic() + interval))

    async def sweep(self, nodes: list[str]) -> None:
        await self._lease.close_epoch()
        for node in nodes:
            with suppress(NodeError):
                await self.search(node)

    async def search(self, node: str) -> None:
        """Go through all of a node's chunks. Raises `NodeError`."""
        for catalog in (False, True):
            after = ""
            while listed := await self._nodes.names(node, after, catalog):
                orphans: set[str] = set()
                for at in range(0, len(listed), PAGE):
                    orphans |= await self._enter(node, listed[at : at + PAGE])
                await self._forget_deleted(node, orphans, after, catalog)
                after = listed[-1]

    async def _enter(self, node: str, listed: list[str]) -> set[str]:
        """Returns the orphans among them, if any is newly held."""
        names = list(map(ChunkName.parse, listed))
        found = await self._catalog.read(partial(unnamed, node=node, names=names))
        if found.spares or found.orphans:
            held = await self._catalog.write(partial(_keep, found=found))
            if found.spares:
                log("spares", node=node, chunks=len(found.spares))
            if held:
                log("orphans", node=node, chunks=held)
                return {str(copy.name) for copy in found.orphans}
        return set()

    async def _forget_deleted(self, node: str, held: set[str], after: str, catalog: bool) -> None:
        """Garbage that was collected between its listing and its entry is not there to be held."""
        while held and after < max(held):
            if not (listed := await self._nodes.names(node, after, catalog)):
                break
            held, after = held.difference(listed), listed[-1]
        if held:
            await self._catalog.write(partial(forget_orphans, node=node, names=held), urgent=False)


def _keep(tx: Transaction, found: Unnamed) -> int:
    keep_as_spares(tx, found.spares)
    return hold_orphans(tx, found.orphans)
