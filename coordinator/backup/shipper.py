"""Copying the journal into the store, within seconds of each commit.

The leader packs inline bodies first, so that most of them need no place in a backup.
"""

import asyncio
import io

from coordinator.backup import journal
from coordinator.backup.format import pack
from coordinator.backup.snapshots import Snapshotter
from coordinator.backup.storing import BackupWriter
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import JournalRow
from coordinator.catalog.session import COMMIT, SHIPPED, Session
from coordinator.cluster.lease import Lease
from coordinator.data.inline import MAX_BACKLOG_BYTES, InlineBodies
from services.clock import Clock

LEADER_DELAY_SECONDS = 1.0
FOLLOWER_DELAY_SECONDS = 2.5
"""How old a commit gets before it is shipped. Followers step in if the leader has stalled."""
PACK_SECONDS = 1.0
"""Shipping waits no longer for that."""


class Shipper:
    def __init__(
        self,
        catalog: Catalog,
        lease: Lease,
        backups: BackupWriter,
        snapshots: Snapshotter,
        inline: InlineBodies,
        clock: Clock,
    ) -> None:
        self._catalog, self._lease, self._clock = catalog, lease, clock
        self._backups, self._snapshots = backups, snapshots
        self._inline = inline
        self._shipping = asyncio.Lock()

    async def step(self) -> bool:
        """True after shipping: if that was slow, what was committed meanwhile is due at once."""
        oldest = await self._catalog.lookup(journal.first_unshipped)
        delay = LEADER_DELAY_SECONDS if self._lease.leads else FOLLOWER_DELAY_SECONDS
        is_bulky = self._lease.leads and self._inline.packable_bytes > MAX_BACKLOG_BYTES // 3
        if oldest is None or (0 <= self._clock.time() - oldest.at < delay and not is_bulky):
            return False
        if self._lease.leads and self._inline.packable_bytes:
            await self._inline.pack_within(PACK_SECONDS)
        await self.ship()
        return True

    async def ship(self) -> None:
        """Return once every commit so far that matters is in the store."""

        def look(session: Session) -> tuple[int, int, list[JournalRow]]:
            shipped, wanted = session.counter(SHIPPED), journal.first_unshipped(session)
            rows = journal.commits_after(session, shipped) if wanted else []
            return session.counter(COMMIT), shipped, rows

        async with self._shipping:
            while True:
                latest, shipped, rows = await self._catalog.read(look)
                if rows and rows[0].number != shipped + 1:
                    # The catalog was recovered, and its journal starts anew.
                    await self._snapshots.take()
                elif rows:
                    stream = await asyncio.to_thread(_stream_of, rows)
                    await self._backups.store(stream, False, shipped, rows[-1].number)
                if not rows or rows[-1].number >= latest:
                    return


def _stream_of(commits: list[JournalRow]) -> io.BytesIO:
    return io.BytesIO(b"".join(pack(journal.without_passing_bodies(commits))))
