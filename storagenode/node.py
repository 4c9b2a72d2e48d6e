"""The one place where a node's parts are wired together."""

from random import Random

from services.clock import Clock
from services.config.settings import NodeSettings
from services.protocol.node_client import NodeClient
from services.protocol.transport import TransportFactory
from storagenode.api.app import NodeApp
from storagenode.api.control import control_routes, operator_api
from storagenode.api.fast_routes import FastRoutes
from storagenode.api.heartbeat import Heartbeat
from storagenode.api.transfers import Transfers
from storagenode.disk.store import ChunkStore
from storagenode.execution.rebuild import Rebuilder
from storagenode.execution.steps import StepRunner
from storagenode.executors import Executors
from storagenode.faults.player import FaultPlayer
from storagenode.filesystem.interface import Disk
from storagenode.metrics import Metrics


class Node:
    """Opens the node's folder, and offers the ASGI application `app`.

    It reaches the world only through its arguments, so many can run in one process.
    """

    def __init__(
        self,
        settings: NodeSettings,
        *,
        disk: Disk,
        executors: Executors,
        transport: TransportFactory,
        clock: Clock,
        random: Random,
    ) -> None:
        node, secret = settings.id, settings.node_secret
        metrics = Metrics()
        peers = NodeClient(
            settings, settings.store_id, secret, node, transport=transport, clock=clock
        )
        store = ChunkStore(settings, disk, executors, clock, random, metrics)
        faults = FaultPlayer(store, disk, clock, random)
        steps = StepRunner(node, store, peers, faults, executors.compute, metrics)
        rebuilder = Rebuilder(node, store, steps, executors.compute, metrics)
        self._boot_id = random.randbytes(8).hex()
        heartbeat = Heartbeat(store, peers, self._boot_id)
        allowed_faults = faults if settings.allow_faults else None
        operator = operator_api(metrics, self.stop)
        control = control_routes(
            store, heartbeat, rebuilder, steps.received, allowed_faults, clock, metrics
        )
        transfers = Transfers(node, self._boot_id, store, steps, faults, metrics)
        self.app = NodeApp(
            node, settings.store_id, secret, operator, control, transfers, allowed_faults, metrics
        )
        self.fast_routes = FastRoutes(self.app, transfers, faults, metrics)
        """For a server on real sockets. They have threads of their own, started on first use."""
        self.store = store

    async def stop(self) -> None:
        """Stop cleanly: take no more writes, seal the folder, and let go of it.

        A server calls it through `app`'s lifespan.
        """
        await self.store.stop(self._boot_id)
