"""Copying the journal into the store, within seconds of each commit."""

import asyncio
import io

from coordinator.backup import journal
from coordinator.backup.format import pack
from coordinator.backup.snapshots import Snapshotter
from coordinator.backup.storing import BackupWriter
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import JournalRow
from coordinator.catalog.session import SHIPPED, Session
from coordinator.cluster.lease import Lease
from services.clock import Clock

LEADER_DELAY_SECONDS = 1.0
FOLLOWER_DELAY_SECONDS = 2.5
"""How old a commit gets before it is shipped. Followers step in if the leader has stalled."""


class Shipper:
    def __init__(
        self,
        catalog: Catalog,
        lease: Lease,
        backups: BackupWriter,
        snapshots: Snapshotter,
        clock: Clock,
    ) -> None:
        self._catalog, self._lease, self._clock = catalog, lease, clock
        self._backups, self._snapshots = backups, snapshots
        self._shipping = asyncio.Lock()

    async def step(self) -> bool:
        """True after shipping: if that was slow, what was committed meanwhile is due at once."""
        oldest = await self._catalog.lookup(journal.first_unshipped)
        delay = LEADER_DELAY_SECONDS if self._lease.leads else FOLLOWER_DELAY_SECONDS
        if oldest and not 0 <= self._clock.time() - oldest.at < delay:
            await self.ship()
            return True
        return False

    async def ship(self) -> None:
        """Return once every commit so far that matters is in the store."""

        def look(session: Session) -> tuple[int, list[JournalRow]]:
            shipped, wanted = session.counter(SHIPPED), journal.first_unshipped(session)
            return shipped, journal.commits_after(session, shipped) if wanted else []

        async with self._shipping:
            while True:
                shipped, rows = await self._catalog.read(look)
                if rows and rows[0].number != shipped + 1:
                    # The catalog was recovered, and its journal starts anew.
                    await self._snapshots.take()
                elif rows:
                    pieces = pack((row.number, row.changes) for row in rows)
                    stream = io.BytesIO(await asyncio.to_thread(b"".join, pieces))
                    await self._backups.store(stream, False, shipped, rows[-1].number)
                if len(rows) < journal.PAGE:
                    return
