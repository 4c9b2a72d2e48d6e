"""Starting a coordinator whose PostgreSQL or nodes may not be there yet."""

import asyncio
import logging

from coordinator.catalog.engine import CatalogAway, migrate
from coordinator.store import Store
from services.logs import log

RETRY_SECONDS = 1
CATALOG_SECONDS = 120
QUORUM_SECONDS = 60
LAST_NODE_SECONDS = 10


class Start:
    """Whether clients had better wait. What is still absent after those times is simply down."""

    def __init__(self, store: Store) -> None:
        self._store, self._began = store, store.clock.monotonic()

    def under_way(self) -> bool:
        store, age = self._store, self._store.clock.monotonic() - self._began
        if not store.lineage.proven:
            limit = QUORUM_SECONDS if store.membership.members else CATALOG_SECONDS
            return age < limit and not store.lineage.is_stale
        nodes = store.membership.in_service()
        return age < LAST_NODE_SECONDS and not (nodes and all(node.heard_at for node in nodes))


async def start_patiently(store: Store, waiting: asyncio.Event) -> None:
    """As `Store.start`, but sets `waiting` and tries again while the catalog is away."""
    catalog, logged = store.catalog, ""
    unproven = catalog.refusal
    while True:
        try:
            await asyncio.to_thread(migrate, catalog.engine)
            if catalog.refusal == logged:
                catalog.refusal = unproven
            return await store.start()
        except CatalogAway as error:
            if str(error) != logged:
                log("waiting for the catalog", logging.WARNING, cause=str(error))
            if catalog.refusal in (unproven, logged) and not store.lineage.proven:
                catalog.refusal = str(error)
            logged = str(error)
        waiting.set()
        await asyncio.sleep(RETRY_SECONDS)
