"""Losing a local store's catalog."""

import shutil

from rackstore.local.folder import StoreFolder
from tests.support.postgres import shared_server
from tests.support.stores import wait_until

NEVER_SHIPS = """
    from coordinator.backup import shipper

    shipper.LEADER_DELAY_SECONDS = shipper.FOLLOWER_DELAY_SECONDS = 1e9
"""
NEVER_PACKS = """
    from coordinator.data import inline

    inline.PATIENT_STEPS = 1e9
    inline.InlineBodies.packable_bytes = 0
"""


def lose_catalog(store):
    """Kill the store, and leave it with no catalog, whichever database it has."""
    store.kill()
    folder = StoreFolder(store.dir)
    shutil.rmtree(folder.coordinator)
    if old := folder.choices().database:
        store.database_url = shared_server().database()
        choices = store.dir / "store.toml"
        choices.write_text(choices.read_text().replace(old, store.database_url))


def repair_until_healthy(store):
    wait_until(lambda: store.client.repair() and store.client.status()["healthy"])
