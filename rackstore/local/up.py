"""Running a local store in the foreground: a keeper of every node and of the coordinator."""

import contextlib
import gc
import json
import os
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from rackcodes.layout.shape import lay_out, smallest_shape
from rackcodes.registry import build_code
from rackstore.local.control import Control, server_context
from rackstore.local.folder import Choices, StoreFolder
from rackstore.local.keeper import Keeper, Port, Service
from rackstore.local.probe import probe
from services.config.settings import CoordinatorSettings, LinkCaps, NodeSettings, Tls, Tuning
from services.config.topology import Node, Topology
from services.config.topology_file import RESERVED_ID as COORDINATOR
from services.config.topology_file import extended, from_shape, merged, without_urls
from services.errors import SetupError
from services.http.descriptors import raise_file_limit
from services.http.server import listen
from storagenode.main import run_node

HOST = "127.0.0.1"
MAX_LOCAL_NODES = 256
NODES_WAIT_SECONDS = 30
"""How long a coordinator that serves is given to hear from the last of the living nodes."""
LOCAL_TUNING = Tuning(grace_seconds=30)


@dataclass(frozen=True, kw_only=True)
class LocalSettings:
    """None means what the folder has recorded, or else the default."""

    dir: Path
    port: int
    code: str | None = None
    topology: Topology | None = None
    database_url: str | None = field(default=None, repr=False)
    allow_unsafe: bool = False
    heal: bool = True
    rack_rate: float = 0
    cluster_rate: float = 0
    tls: Tls = field(default_factory=Tls)
    """For the coordinator's port; nodes speak plain HTTP on loopback."""
    domain: str = "localhost"
    tuning: Tuning = LOCAL_TUNING
    parent: int | None = None
    """If given, the store stops once this process is no longer its parent."""


class RunningStore:
    def __init__(
        self, settings: LocalSettings, choices: Choices, keeper: Keeper, port: Port
    ) -> None:
        self.folder = StoreFolder(settings.dir)
        self.secrets = self.folder.secrets()
        self.choices = choices
        self.keeper = keeper
        self.topology = Topology(())
        self.endpoint = f"{'https' if settings.tls.cert else 'http'}://{HOST}:{port.number}"
        self._settings, self._port = settings, port
        capped = settings.rack_rate or settings.cluster_rate
        rates = (settings.rack_rate, settings.cluster_rate)
        self._links = LinkCaps(self.folder.links, *rates) if capped else None
        listener = listen(HOST, 0)
        self._keeper_url = f"http://{HOST}:{listener.getsockname()[1]}"
        Control(keeper, listener, self.secrets.node_secret, grow=self.grow)

    def start(self, topology: Topology) -> None:
        """Returns once the store serves, or the keeper has been told to stop."""
        shutil.rmtree(self.folder.links, ignore_errors=True)
        self.folder.log(COORDINATOR).parent.mkdir(exist_ok=True)
        self.grow(topology)
        coordinator = Service(
            COORDINATOR,
            self._run_coordinator,
            self._port,
            self.folder.coordinator,
            self.folder.log(COORDINATOR),
            pid_file=self.folder.coordinator_pid,
        )
        self.keeper.add(coordinator)
        self._wait_for(coordinator)
        if not self.keeper.stopping:
            coordinator.restarts = True
            self.folder.save_choices(self.choices)
            self.folder.write_env(self._variables())

    def serve(self) -> None:
        parent = self._settings.parent
        while not self.keeper.stopping and parent in (None, os.getppid()):
            self.keeper.step(0.5 if parent else 3600)

    def stop(self) -> None:
        """The coordinator goes first, since it needs the nodes to finish its work."""
        self.folder.env.unlink(missing_ok=True)
        self.keeper.stop(s for s in self.keeper.services.values() if s.name == COORDINATOR)

    def grow(self, more: Topology) -> Topology:
        """Record and start the nodes that are new. Returns all, with their URLs."""
        grown = merged(self.topology, without_urls(more))
        _check_size(grown)
        if grown != self.folder.topology():
            self.folder.save_topology(grown)
        self.topology = Topology(tuple(map(self._running, grown.nodes)))
        return self.topology

    def _running(self, node: Node) -> Node:
        if node.id not in self.keeper.services:
            port = Port(HOST)
            settings = NodeSettings(
                id=node.id,
                store_id=self.secrets.store_id,
                node_secret=self.secrets.node_secret,
                dir=self.folder.node(node.id),
                port=port.number,
                allow_faults=True,
                links=self._links,
            )
            main = partial(_run_node_beside_others, settings)
            self.keeper.add(Service(node.id, main, port, settings.dir, self.folder.log(node.id)))
        url = f"http://{HOST}:{self.keeper.services[node.id].port.number}"
        return replace(node, url=url, keeper=self._keeper_url)

    def _run_coordinator(self, listener: socket.socket) -> None:
        """Imported here, in its own process, so that no node carries its modules."""
        gc.disable()  # until it serves: collections would be two fifths of the time of its imports
        from coordinator.main import run_coordinator

        settings = CoordinatorSettings(
            dir=self.folder.coordinator,
            port=self._port.number,
            tls=self._settings.tls,
            allow_faults=True,
            links=self._links,
            secrets=self.secrets,
            topology=self.topology,
            database_url=self.choices.database,
            default_code=self.choices.code,
            allow_unsafe=self._settings.allow_unsafe,
            heal=self._settings.heal,
            domain=self._settings.domain,
            tuning=self._settings.tuning,
        )
        run_coordinator(settings, listener)

    def _wait_for(self, coordinator: Service) -> None:
        """A node that cannot start does not hold the store back: it is down, like any other."""
        deadline = None
        while not self.keeper.stopping:
            if coordinator.failure:
                raise SetupError(f"the coordinator did not start: {coordinator.failure}")
            if (silent := self._silent_nodes()) is not None:
                deadline = deadline or time.monotonic() + NODES_WAIT_SECONDS
                if not silent or time.monotonic() > deadline:
                    return
            self.keeper.step(0.05)

    def _silent_nodes(self) -> list[str] | None:
        """The living nodes that the coordinator has yet to hear from; None if it is silent too."""
        secure = bool(self._settings.tls.cert)
        body = probe(self._port.number, "/_api/v1/status", secure=secure, token=self.secrets.token)
        if body is None:
            return None
        heard = {n["id"] for n in json.loads(body)["nodes"] if n["state"] not in ("down", "slow")}
        nodes = (self.keeper.services[node.id] for node in self.topology.nodes)
        return [node.name for node in nodes if node.process and node.name not in heard]

    def _variables(self) -> dict[str, str]:
        variables = {
            "RACKSTORE_ENDPOINT": self.endpoint,
            "RACKSTORE_TOKEN": self.secrets.token,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.secrets.access_key,
            "AWS_SECRET_ACCESS_KEY": self.secrets.secret_key,
            "AWS_DEFAULT_REGION": CoordinatorSettings.region,
        }
        if trusted := self._settings.tls.ca or self._settings.tls.cert:
            variables["RACKSTORE_TLS_CA"] = variables["AWS_CA_BUNDLE"] = str(trusted.absolute())
        return variables


@contextlib.contextmanager
def running_store(
    settings: LocalSettings, on_failure: Callable[[Service], None]
) -> Iterator[RunningStore]:
    """Start the store, and stop it on leaving. What can be refused is, before any change."""
    folder = StoreFolder(settings.dir)
    with contextlib.ExitStack() as stack:
        lock = stack.enter_context(folder.locked()) if folder.exists() else None
        choices, topology = _decide(settings, folder)
        if settings.tls.cert:
            server_context(settings.tls)
        port = Port(HOST, settings.port)
        if lock is None:
            lock = stack.enter_context(folder.locked())
            if folder.exists():
                raise SetupError(f"another command has just made a store in {folder.path}")
            folder.create(topology)
        raise_file_limit()
        keeper = stack.enter_context(Keeper(on_failure, [lock]))
        store = RunningStore(settings, choices, keeper, port)
        stack.callback(store.stop)
        store.start(topology)
        yield store


def _run_node_beside_others(settings: NodeSettings, listener: socket.socket) -> None:
    """A node that wakes waits for its turn on a core. Otherwise each request of a fan-out would
    push the coordinator aside before it could send the next. Its share of time is the same."""
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    run_node(settings, listener)


def _decide(settings: LocalSettings, folder: StoreFolder) -> tuple[Choices, Topology]:
    recorded = folder.choices()
    code = build_code(recorded.code if settings.code is None else settings.code)
    if folder.exists():
        topology = extended(folder.topology(), settings.topology or folder.topology())
    else:
        topology = settings.topology or from_shape(smallest_shape(code))
    _check_size(topology)
    lay_out(code, topology.shape)
    database = recorded.database if settings.database_url is None else settings.database_url
    return Choices(code.name, database), topology


def _check_size(topology: Topology) -> None:
    if len(topology.nodes) > MAX_LOCAL_NODES:
        raise SetupError(
            f"a local store has a process per node, and at most {MAX_LOCAL_NODES}; "
            f"this topology has {len(topology.nodes)} nodes"
        )
