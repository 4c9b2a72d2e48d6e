"""The entry point of `rackstore`: it prepares the process, and only then imports the commands."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NoReturn

SIBLINGS = ("rackcodes", "services", "storagenode", "coordinator")


class _SiblingFinder:
    """Finds the project's other packages beside this one, whatever comes first on `sys.path`."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name not in SIBLINGS:
            return None
        return PathFinder.find_spec(name, [str(Path(__file__).parents[2])])


def prefer_own_packages() -> None:
    """The working folder or PYTHONPATH may hold a user's own `services` or `coordinator`."""
    if _SiblingFinder not in sys.meta_path:
        sys.meta_path.insert(0, _SiblingFinder)


def run() -> NoReturn:
    prefer_own_packages()
    # Before numpy loads: no command uses its threads, and a keeper must have none when it forks.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    # httpx loads a command line of its own if it can, which takes longer than most requests.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    # As after Ctrl-C, temporary files and stores are removed on the way out.
    signal.signal(signal.SIGTERM, lambda signum, frame: sys.exit(128 + signum))

    from rackstore.cli.app import dispatch

    dispatch(sys.argv[1:])
