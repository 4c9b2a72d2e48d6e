"""Losing the catalog, and having `rackstore recover` bring it back."""

import os
import shutil
import subprocess
import sys

from rackstore.errors import RackstoreError
from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore

RECOVER_SECONDS = 600


def lose_catalog(store: LocalStore) -> None:
    """Of a store that is stopped."""
    shutil.rmtree(StoreFolder(store.dir).coordinator)
    if store.database_url:
        from rackstore.chaos.faults.database import empty_schema

        empty_schema(store.database_url)


def recover(store: LocalStore) -> None:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "rackstore", "recover", f"--dir={store.dir}"],
            env={**os.environ, "RACKSTORE_DATABASE": store.database_url, **store.extra_env},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=RECOVER_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise RackstoreError(f"recover did not end in {RECOVER_SECONDS} s") from None
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2].removeprefix("rackstore: ")
        raise RackstoreError(f"recover failed: {cause}")
