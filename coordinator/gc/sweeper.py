"""Finding orphans: chunks that a crash or a lost reply left on a node, and that nothing names.

A chunk is an orphan if, in one view of the catalog, no row names it and its stamp's epoch is
closed, so that no row ever can. Chunks of an epoch that the catalog does not know are kept.
"""

from contextlib import suppress
from functools import partial

from coordinator.catalog.database import Catalog
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.segments.segment import discard
from coordinator.segments.unnamed import unnamed
from services.clock import Clock
from services.errors import NodeError
from services.logs import log
from services.protocol.chunk import ChunkName
from services.protocol.node_client import NodeClient

SETTLE_SECONDS = 10
"""After a node or coordinator has come back, for requests that were under way to land."""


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
        self._seen: dict[str, tuple[int, int]] = {}
        self._due: dict[str, float] = {}

    async def step(self) -> bool:
        """Sweep each node at intervals, and soon after anything that may have left orphans."""
        now = self._clock.monotonic()
        interval = self._interval_seconds
        for node, member in self._membership.members.items():
            if self._seen.get(node) != (events := (member.returns, self._lease.fenced_others)):
                self._seen[node] = events
                soon = now + min(interval, SETTLE_SECONDS)
                self._due[node] = min(self._due.get(node, soon), soon)
        members = self._membership.members
        if due := [node for node, at in self._due.items() if at <= now and members[node].prompt]:
            await self.sweep(due)
            self._due.update(dict.fromkeys(due, self._clock.monotonic() + interval))
        return False

    async def sweep(self, nodes: list[str]) -> None:
        await self._lease.close_epoch()
        for node in nodes:
            with suppress(NodeError):
                for catalog in (False, True):
                    after = ""
                    while names := await self._nodes.names(node, after, catalog):
                        after = names[-1]
                        await self._sweep_page(node, [ChunkName.parse(name) for name in names])

    async def _sweep_page(self, node: str, names: list[ChunkName]) -> None:
        catalog = self._catalog
        found = await catalog.read(partial(unnamed, node=node, names=names))
        if orphans := [(node, name) for name, orphan in found if orphan]:
            self._membership.require_current()
            await catalog.write(lambda tx: discard(tx, orphans))
            log("orphans", node=node, chunks=len(orphans))
