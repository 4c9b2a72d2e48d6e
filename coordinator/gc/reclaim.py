"""Giving back at once all the space that background work would in time."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from coordinator.backup.snapshots import Snapshotter
from coordinator.cluster.membership import Membership
from coordinator.data.inline import InlineBodies
from coordinator.errors import Unavailable
from coordinator.gc.collector import Collector
from coordinator.gc.compactor import Compactor
from coordinator.gc.orphans import Orphans
from coordinator.gc.sweeper import Sweeper
from services.logs import log

COMPACTION_ROUNDS = 3
"""Each merges hundreds of segments into one. Clients may make new ones without end."""
PACK_SECONDS = 60


@dataclass(frozen=True)
class Collected:
    compacted_segments: int
    deleted_chunks: int


@dataclass(frozen=True)
class Reclaimer:
    membership: Membership
    inline: InlineBodies
    compactor: Compactor
    sweeper: Sweeper
    orphans: Orphans
    collector: Collector
    snapshots: Snapshotter
    release_spares: Callable[[], Awaitable[int]]

    async def reclaim(self) -> Collected:
        """What frees space without taking any goes first."""
        await self.sweeper.sweep([n for n, m in self.membership.members.items() if m.answers])
        await self.orphans.release_all()
        compacted, deleted = 0, await self.collector.flush()
        deleted += await self.release_spares()
        await self.inline.pack_within(PACK_SECONDS)
        for _ in range(COMPACTION_ROUNDS):
            compacted += await self.compactor.compact()
        try:
            await self.snapshots.take()
        except Unavailable as error:
            log("no snapshot", logging.WARNING, cause=str(error))
        return Collected(compacted, deleted + await self.collector.flush())
