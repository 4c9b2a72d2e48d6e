"""Finding orphans: chunks that a crash or a lost reply left on a node, and that nothing names.

A chunk is an orphan if, in one view of the catalog, no row names it and its stamp's epoch is
closed, so that no row ever can. Chunks of an epoch that the catalog does not know are kept.
"""

import time
from contextlib import suppress
from functools import partial

from coordinator.catalog.rows import CLOSED, ChunkRow, EpochRow
from coordinator.catalog.session import Session
from coordinator.cluster.lease import epoch_of
from coordinator.parts import Parts
from coordinator.segments.segment import copies_of, discard
from services.errors import NodeError
from services.logs import log
from services.protocol.chunk import ChunkName

SETTLE_SECONDS = 10
"""After a node or coordinator has come back, for requests that were under way to land."""


def unnamed(session: Session, node: str, names: list[ChunkName]) -> list[tuple[ChunkName, bool]]:
    """Those of a node's chunks that no row names, each with whether it is an orphan."""
    closed = {
        epoch: (row := session.get(EpochRow, epoch)) is not None and row.state == CLOSED
        for epoch in {epoch_of(name.stamp) for name in names}
    }
    return [
        (name, closed[epoch_of(name.stamp)])
        for name in names
        if not (chunk := session.get(ChunkRow, name.segment, name.slot))
        or (node, name) not in copies_of(chunk)
    ]


class Sweeper:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._seen: dict[str, tuple[int, int]] = {}
        self._due: dict[str, float] = {}

    async def step(self) -> bool:
        """Sweep each node at intervals, and soon after anything that may have left orphans."""
        parts, now = self._parts, time.monotonic()
        interval = parts.settings.tuning.sweep_seconds
        for node, member in parts.membership.members.items():
            if self._seen.get(node) != (events := (member.returns, parts.presence.fenced_others)):
                self._seen[node] = events
                soon = now + min(interval, SETTLE_SECONDS)
                self._due[node] = min(self._due.get(node, soon), soon)
        members = parts.membership.members
        if due := [node for node, at in self._due.items() if at <= now and members[node].prompt]:
            await self.sweep(due)
            self._due.update(dict.fromkeys(due, time.monotonic() + interval))
        return False

    async def sweep(self, nodes: list[str]) -> None:
        await self._parts.presence.close_epoch()
        for node in nodes:
            with suppress(NodeError):
                for catalog in (False, True):
                    after = ""
                    while names := await self._parts.nodes.names(node, after, catalog):
                        after = names[-1]
                        await self._sweep_page(node, [ChunkName.parse(name) for name in names])

    async def _sweep_page(self, node: str, names: list[ChunkName]) -> None:
        catalog = self._parts.catalog
        found = await catalog.read(partial(unnamed, node=node, names=names))
        if orphans := [(node, name) for name, orphan in found if orphan]:
            self._parts.membership.require_current()
            await catalog.write(lambda tx: discard(tx, orphans))
            log("orphans", node=node, chunks=len(orphans))
