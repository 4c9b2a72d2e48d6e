"""What holds for every test: nothing of the developer's own stores or accounts is in reach."""

import os
from multiprocessing import forkserver

from tests.support.forked import fork_every_store

SLOWEST_FIRST = ("containers", "simulator", "store", "rackstore", "surface", "coordinator")

for name in ("ENDPOINT", "TOKEN", "DIR", "DATABASE", "TLS_CA"):
    os.environ.pop(f"RACKSTORE_{name}", None)
for name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[name]
# Hundreds of child processes would each compile the project afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    OPENBLAS_NUM_THREADS="1",
    OMP_NUM_THREADS="1",
)
fork_every_store()
if "PYTEST_XDIST_WORKER" in os.environ:
    forkserver.ensure_running()  # It finds `tests` by the working folder, which a test may change.

if (database := os.environ.get("RACKSTORE_TEST_DATABASE", "sqlite")) == "postgres":
    from tests.support.postgres import use_for_every_store

    use_for_every_store()
elif database != "sqlite":
    raise ValueError(f"RACKSTORE_TEST_DATABASE is sqlite or postgres, not {database!r}")


def pytest_collection_modifyitems(items):
    """A run ends on short files, and not with one worker in a long one."""
    ranks = {folder: rank for rank, folder in enumerate(SLOWEST_FIRST)}
    items.sort(
        key=lambda item: ranks.get(item.nodeid.removeprefix("tests/").partition("/")[0], len(ranks))
    )
