"""Bugs to plant in the store, to show that the simulator catches them. Each is patched in."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from unittest.mock import patch

Planted = AbstractContextManager[object]


def no_fsync() -> Planted:
    """Nodes answer for chunks that they have not synced."""
    return patch("storagenode.folder.directories.sync_path", lambda disk, path: None)


BUGS: dict[str, Callable[[], Planted]] = {
    plant.__name__.replace("_", "-"): plant for plant in (no_fsync,)
}
