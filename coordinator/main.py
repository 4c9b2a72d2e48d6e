"""Starting a coordinator."""

import gc
import socket
from dataclasses import replace

from coordinator.app import CoordinatorApp
from coordinator.folder import own_folder
from coordinator.store import Store
from services.buffers import keep_freed_memory
from services.config.settings import MIB, CoordinatorSettings
from services.errors import SetupError
from services.faults.crash import arm_crash_points
from services.http.limits import Limits
from services.http.proxies import Proxies
from services.http.server import listen, serve
from services.logs import start_logging


def run_coordinator(settings: CoordinatorSettings, listener: socket.socket | None = None) -> None:
    """Serve until signalled. Raises `SetupError` for settings or a catalog that will not do."""
    proxies = Proxies(settings.trusted_proxies)
    limits = Limits(stall_seconds=settings.tuning.stall_seconds)
    start_logging("coordinator")
    keep_freed_memory(32 * MIB)
    if settings.allow_faults:
        arm_crash_points()
    with listener or listen(settings.host, settings.port) as bound, own_folder(settings.dir):
        name = settings.name or f"{socket.gethostname()}:{bound.getsockname()[1]}"
        app = CoordinatorApp(Store(replace(settings, name=name)))
        gc.freeze()
        try:
            serve(app, settings, bound, limits=limits, proxies=proxies)
        except (SetupError, SystemExit):
            if app.failure:
                raise app.failure from None
            raise
