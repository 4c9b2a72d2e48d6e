"""Starting a coordinator whose PostgreSQL may not be there yet."""

import asyncio
import logging

from coordinator.catalog.engine import CatalogAway, migrate
from coordinator.store import Store
from services.logs import log

RETRY_SECONDS = 1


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
