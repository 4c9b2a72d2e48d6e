"""Giving back at once all the space that background work would in time."""

from dataclasses import dataclass

from coordinator.backup.shipper import Shipper
from coordinator.cluster.membership import Membership
from coordinator.gc.collector import Collector
from coordinator.gc.compactor import Compactor
from coordinator.gc.sweeper import Sweeper

COMPACTION_ROUNDS = 3
"""Each merges hundreds of segments into one. Clients may make new ones without end."""


@dataclass(frozen=True)
class Collected:
    compacted_segments: int
    deleted_chunks: int


@dataclass(frozen=True)
class Reclaimer:
    membership: Membership
    compactor: Compactor
    sweeper: Sweeper
    collector: Collector
    shipper: Shipper

    async def reclaim(self) -> Collected:
        compacted = deleted = 0
        for _ in range(COMPACTION_ROUNDS):
            compacted += await self.compactor.compact()
        await self.shipper.snapshot()
        await self.sweeper.sweep([n for n, m in self.membership.members.items() if m.answers])
        while await self.collector.collect_dead():
            pass
        await self.shipper.ship()
        while count := await self.collector.delete_garbage():
            deleted += count
        return Collected(compacted, deleted)
