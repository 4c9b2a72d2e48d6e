"""The machines: each starts its service whenever nothing keeps it down."""

import asyncio
import errno
import shutil
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from random import Random

from coordinator.backup.recover import Recovered, recover
from coordinator.catalog.engine import SQLITE_FILE
from coordinator.store import Store
from services.config.settings import CoordinatorSettings, NodeSettings
from services.errors import SetupError
from services.logs import log
from services.protocol.node_client import NodeClient
from simulator.world.disk import Access, MemoryDisk, os_error
from simulator.world.network import COORDINATOR, Network
from simulator.world.process import Inline, Process
from simulator.world.scheduler import Scheduler
from simulator.world.shortcuts import coordinator_app
from storagenode.executors import Executors
from storagenode.node import Node

RESTART_SECONDS = 1.0
"""After a start that failed."""
STOP_SECONDS = 10.0
"""A service that takes longer to stop is killed."""
POLL_SECONDS = 0.05


class Host(ABC):
    def __init__(self, name: str, scheduler: Scheduler, network: Network) -> None:
        self.name = name
        self.process: Process | None = None
        self.serves = False
        self._scheduler, self._network = scheduler, network
        self._supervisor = Process(f"{name}'s supervisor", scheduler)
        self._kept_down = self._frozen = 0

    @property
    def works(self) -> bool:
        """Whether it serves, with nothing in its way."""
        return self.serves and not self._frozen and not self._network.troubled(self.name)

    def start(self) -> None:
        if not self._kept_down and not self.process:
            self.process = Process(self.name, self._scheduler)
            self.process.watch(self._boot(self.process))
            if self._frozen:
                self.process.freeze()

    def kill(self) -> None:
        if process := self.process:
            self.process, self.serves = None, False
            self._network.hang_up(process)
            self._release(process)

    async def stop(self) -> None:
        """As by SIGTERM."""
        if (process := self.process) and self.serves:
            self.serves = False
            self._network.hang_up(process)
            stopping, deadline = process.watch(self._wind_up()), process.time() + STOP_SECONDS
            while process.alive and not stopping.done() and process.time() < deadline:
                await asyncio.sleep(POLL_SECONDS)
        if process is self.process:
            self.kill()

    @contextmanager
    def kept_down(self) -> Iterator[None]:
        self._kept_down += 1
        try:
            yield
        finally:
            self._kept_down -= 1
            self._supervisor.call_soon(self.start)

    @contextmanager
    def kept_frozen(self) -> Iterator[None]:
        self._frozen += 1
        if self.process:
            self.process.freeze()
        yield
        self._frozen -= 1
        if self.process and not self._frozen:
            self.process.thaw()

    async def _boot(self, process: Process) -> None:
        try:
            await self._serve(process)
            self.serves = True
        except SetupError as error:
            log("did not start", cause=str(error))
            self._supervisor.call_soon(self.kill)
            self._supervisor.call_later(RESTART_SECONDS, self.start)

    @abstractmethod
    async def _serve(self, process: Process) -> None: ...

    @abstractmethod
    async def _wind_up(self) -> None: ...

    @abstractmethod
    def _release(self, process: Process) -> None:
        """Kill the process, and take back what it had open."""


class NodeHost(Host):
    def __init__(self, settings: NodeSettings, scheduler: Scheduler, network: Network) -> None:
        super().__init__(settings.id, scheduler, network)
        self.is_retired = False
        self.disk = MemoryDisk(clock=scheduler)
        self.lies = 0
        """How many faults now have it lie."""
        self.read_faults = 0
        """How many faults now fail reads of its disk."""
        self._settings = settings

    @property
    def works(self) -> bool:
        return super().works and not self.disk.hindrances and not self.lies

    @contextmanager
    def failing_reads(self) -> Iterator[None]:
        self.read_faults += 1
        yield
        self.read_faults -= 1

    def retire(self) -> None:
        """Switch it off for good, and erase its disk."""
        self.is_retired = True
        self._kept_down += 1
        self.kill()
        self.disk.replace()

    async def _serve(self, process: Process) -> None:
        self._node = Node(
            self._settings,
            disk=self.disk,
            executors=Executors(Inline(), Inline(), Inline()),
            transport=self._network.transport,
            clock=self._scheduler,
            random=Random(self._scheduler.random.random()),
        )
        self._network.listen(process, self._node.app)

    async def _wind_up(self) -> None:
        await self._node.stop()

    def _release(self, process: Process) -> None:
        self.disk.hindrances.insert(0, out_of_reach)
        process.kill()
        self.disk.hindrances.remove(out_of_reach)
        self.disk.close_all()


def out_of_reach(access: Access) -> None:
    """A disk's hindrance for what is left of a process that has died."""
    raise os_error(errno.EIO)


class CoordinatorHost(Host):
    """Its catalog is real SQLite. A transaction runs whole, so a kill leaves what was committed."""

    def __init__(
        self, settings: CoordinatorSettings, scheduler: Scheduler, network: Network
    ) -> None:
        super().__init__(COORDINATOR, scheduler, network)
        self.settings = settings
        self.after_thread: Callable[[], None] | None = None
        """Called whenever the catalog may have changed."""
        self.on_start: Callable[[], None] = lambda: None
        self._store: Store | None = None
        settings.dir.mkdir()

    @property
    def catalog_file(self) -> Path:
        return self.settings.dir / SQLITE_FILE

    def copy_catalog(self) -> bytes | None:
        if not self.catalog_file.exists():
            return None
        with closing(sqlite3.connect(self.catalog_file)) as connection:
            return connection.serialize()

    def replace_catalog(self, copy: bytes | None) -> None:
        """Erase the coordinator's folder, and put a copy of the catalog there if one is given."""
        shutil.rmtree(self.settings.dir)
        self.settings.dir.mkdir()
        if copy:
            self.catalog_file.write_bytes(copy)

    async def recover(self) -> Recovered:
        """`rackstore recover`, in the running process."""
        return await recover(self.settings, False, self.node_client(), self._scheduler)

    def node_client(self) -> NodeClient:
        secrets = self.settings.secrets
        return NodeClient(
            self.settings,
            secrets.store_id,
            secrets.node_secret,
            transport=self._network.transport,
            clock=self._scheduler,
        )

    async def _serve(self, process: Process) -> None:
        self.on_start()
        process.after_thread = self.after_thread
        self._store = Store(self.settings, self.node_client(), self._scheduler)
        await self._store.start()
        self._network.listen(process, coordinator_app(self._store))

    async def _wind_up(self) -> None:
        if self._store:
            await self._store.stop()

    def _release(self, process: Process) -> None:
        process.kill()
        if self._store:
            self._store.catalog.close()
        self._store = None
