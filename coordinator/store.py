"""One coordinator, put together: what the HTTP fronts are given."""

import asyncio
import logging
from contextlib import suppress

from coordinator.catalog.rows import IdentityRow
from coordinator.catalog.session import Transaction
from coordinator.data.reader import Reader
from coordinator.data.writer import Writer
from coordinator.errors import StoreError
from coordinator.parts import Parts
from coordinator.rebalance.rehoming import rehome_some
from coordinator.runner import Background
from coordinator.segments.codes import Pinned
from services.config.settings import CoordinatorSettings
from services.errors import SetupError
from services.logs import log


class Store(Parts):
    def __init__(self, settings: CoordinatorSettings) -> None:
        super().__init__(settings)
        self.writer = Writer(self)
        self.reader = Reader(self)
        self.background = Background(self, self.reader)

    async def fit_code(self, spec: str | None, allow_unsafe: bool = False) -> Pinned:
        """The code for a bucket: the default, or `spec`, laid over the nodes that take data."""
        topology = self.membership.placer.topology
        allow_unsafe = allow_unsafe or (not spec and self.settings.allow_unsafe)
        return await self.codes.fit(spec or self.settings.default_code, topology, allow_unsafe)

    async def start(self) -> None:
        """Raises `SetupError` if the catalog, the topology and the secrets do not go together."""
        try:
            await self.catalog.write(lambda tx: claim(tx, self.settings.secrets.store_id))
            await self.membership.start(self.settings.topology)
            if not self.membership.stale_mark:
                # A lock on its folder keeps a second coordinator off an SQLite catalog.
                await self.presence.beat(alone=not self.settings.database_url)
                # A new store is balanced as it is, and should say so from its first write on.
                await rehome_some(self)
        except StoreError as error:
            raise SetupError(str(error)) from None
        self.background.start()

    async def stop(self) -> None:
        await self.background.stop()
        if not self.membership.stale_mark:
            try:
                async with asyncio.timeout(2):
                    await self.background.shipper.ship()
                    await self.membership.greet(self.membership.members, seconds=0.5)
            except (StoreError, TimeoutError) as error:
                log("the last commits are only in the catalog", logging.WARNING, cause=str(error))
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)
        with suppress(StoreError):
            await self.presence.leave()
        self.membership.stop()
        self.nodes.close()
        self.catalog.close()


def claim(tx: Transaction, store_id: str) -> None:
    """Tie a new catalog to its store, and refuse one that is tied to another."""
    row = tx.get(IdentityRow, "store")
    if row is None:
        tx.put(IdentityRow("store", store_id))
    elif row.value != store_id:
        raise SetupError(
            f"the catalog belongs to store {row.value}, and these secrets to {store_id}"
        )
