"""Starting a coordinator."""

import fcntl
import gc
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from coordinator.app import CoordinatorApp
from coordinator.store import Store
from services.crash import arm_crash_points
from services.errors import SetupError
from services.logs import start_logging
from services.serve import listen, serve
from services.settings import CoordinatorSettings


def run_coordinator(settings: CoordinatorSettings, listener: socket.socket | None = None) -> None:
    """Serve until signalled. Raises `SetupError` for settings or a catalog that will not do."""
    start_logging("coordinator")
    if settings.allow_faults:
        arm_crash_points()
    with listener or listen(settings.host, settings.port) as bound, own_folder(settings.dir):
        app = CoordinatorApp(Store(settings))
        gc.freeze()
        try:
            serve(app, settings, bound)
        except (SetupError, SystemExit):
            if app.failure:
                raise app.failure from None
            raise


@contextmanager
def own_folder(folder: Path) -> Iterator[None]:
    """Make the coordinator's folder, and keep every other process from using it as one."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise SetupError(f"cannot use {folder} as the coordinator's folder: {error}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(f"another coordinator is using {folder}") from None
        yield
