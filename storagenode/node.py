"""The parts of one running node, and what it tells the coordinator about itself."""

import os
import secrets

from services.config.settings import NodeSettings
from services.errors import BadRequest
from services.faults.crash import crash_point
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient
from storagenode.disk.store import ChunkStore
from storagenode.execution.rebuild import Rebuilder
from storagenode.execution.steps import StepRunner
from storagenode.faults.player import FaultPlayer
from storagenode.metrics import Metrics


class Node:
    def __init__(self, settings: NodeSettings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.peers = NodeClient(settings, settings.store_id, settings.node_secret, settings.id)
        self.store = ChunkStore(settings, self.metrics)
        self.faults = FaultPlayer(self.store)
        self.steps = StepRunner(settings.id, self.store, self.peers, self.faults, self.metrics)
        self.rebuilder = Rebuilder(settings.id, self.store, self.steps, self.metrics)
        self.metrics.used_bytes.set_function(lambda: self.store.folder.shelves.used_bytes)
        self.metrics.free_bytes.set_function(lambda: self.store.space().free_bytes)
        self._boot = secrets.token_hex(8)
        self._peers_version = ""

    async def greet(self, hello: wire.Hello) -> wire.Report:
        if hello.mark < 0:
            raise BadRequest("a mark cannot be negative")
        if hello.peers is not None:
            self.peers.set_peers(hello.peers)
            self._peers_version = hello.peers_version
            log("peers set", count=len(hello.peers), version=hello.peers_version)
        folder = await self.store.current_folder()
        if hello.mark > folder.mark.value:
            await self.store.in_thread(folder.mark.advance, hello.mark)
            crash_point("node.mark.durable")
        space = self.store.space()
        return wire.Report(
            disk=folder.disk,
            boot=self._boot,
            mark=folder.mark.value,
            peers_version=self._peers_version,
            used_bytes=folder.shelves.used_bytes,
            free_bytes=space.free_bytes,
            capacity_bytes=space.capacity_bytes,
            full=space.free_bytes <= space.reserve_bytes,
            pid=os.getpid(),
            dir=str(folder.path),
        )
