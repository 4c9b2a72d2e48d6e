"""Starting a storage node on the real disk, network and clock."""

import os
import re
import socket
import time
from functools import partial
from random import SystemRandom

from services.buffers import keep_freed_memory
from services.config.settings import MIB, NodeSettings
from services.errors import SetupError
from services.faults.crash import POWER_CUTS, arm_crash_points
from services.http.client import Pool
from services.http.server import listen, serve
from services.logs import log, start_logging
from storagenode.api.exchange import DirectBodies
from storagenode.executors import Executors
from storagenode.faults.powercut import PowerCut
from storagenode.filesystem.local import LocalDisk
from storagenode.folder.fstab import require_mounted
from storagenode.node import Node


def run_node(settings: NodeSettings, listener: socket.socket | None = None) -> None:
    """Serve until signalled. Raises SetupError for settings or a folder that it must not use."""
    if not re.fullmatch("[0-9a-f]{32}", settings.store_id):
        raise SetupError(f"a store's id is 32 lower-case hex digits, not {settings.store_id!r}")
    if not settings.node_secret.strip():
        raise SetupError("a node needs the store's node secret")
    require_mounted(settings.dir)
    start_logging(settings.id)
    keep_freed_memory(8 * MIB)
    if settings.allow_faults:
        power_cut = PowerCut(settings.dir)
        on_signal = bool(os.environ.get(POWER_CUTS))
        if arm_crash_points(power_cut.strike) or on_signal:
            power_cut.watch()
        if on_signal:
            power_cut.strike_on_signal()
    with listener or listen(settings.host, settings.port) as bound:
        node = Node(
            settings,
            disk=LocalDisk(),
            executors=Executors.threads(),
            transport=Pool(),
            clock=time,
            random=SystemRandom(),
        )
        folder = node.store.folder
        port = bound.getsockname()[1]
        log("node started", dir=str(folder.path), disk=folder.disk_id, port=port)
        try:
            serve(node.app, settings, bound, partial(DirectBodies, node.fast_routes))
        finally:
            node.store.close()
