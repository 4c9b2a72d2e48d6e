"""The nodes of a stopped local store, run for as long as one command needs them."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from rackstore.local.folder import StoreFolder
from rackstore.local.keeper import Keeper, Port, Service
from services.config.settings import NodeSettings
from services.config.topology import Node, Topology
from services.http.descriptors import raise_file_limit
from services.process import STOP_SIGNALS
from storagenode.folder.identity import IDENTITY_FILE
from storagenode.main import run_node

HOST = "127.0.0.1"


@contextmanager
def nodes_alone(folder: StoreFolder, lock: int) -> Iterator[Topology]:
    """A node whose folder is missing or empty is not started, and has no URL."""
    secrets = folder.secrets()
    handlers = {signum: signal.getsignal(signum) for signum in STOP_SIGNALS}

    def started(keeper: Keeper, node: Node) -> Node:
        if not (folder.node(node.id) / IDENTITY_FILE).is_file():
            return node
        port = Port(HOST)
        settings = NodeSettings(
            id=node.id,
            store_id=secrets.store_id,
            node_secret=secrets.node_secret,
            dir=folder.node(node.id),
            port=port.number,
        )
        log = folder.log(node.id)
        log.parent.mkdir(exist_ok=True)
        keeper.add(Service(node.id, partial(run_node, settings), port, settings.dir, log))
        return replace(node, url=f"http://{HOST}:{port.number}")

    raise_file_limit()
    with Keeper(lambda service: None, [lock]) as keeper:
        # The keeper only notes a signal, for a loop that does not run here.
        for signum, handler in handlers.items():
            signal.signal(signum, handler)
        yield Topology(tuple(started(keeper, node) for node in folder.topology().nodes))
