"""All the machines of one store."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from random import Random

from services.config.settings import CoordinatorSettings, NodeSettings, Secrets, Tuning
from services.config.topology import Node, Topology
from simulator.world.hosts import CoordinatorHost, Host, NodeHost
from simulator.world.network import COORDINATOR, Network, url_of
from simulator.world.scheduler import Scheduler

EVERYTHING = "all"
NODE_FOLDER = Path("/node")
RESERVE_BYTES = 256 * 1024
SECRETS = Secrets("5" * 32, "node-secret", "token", "access-key", "secret-key")


class Site:
    def __init__(self, random: Random, folder: Path, tuning: Tuning, heal: bool) -> None:
        self.scheduler = Scheduler(random)
        self.network = Network(self.scheduler)
        self.secrets = SECRETS
        settings = CoordinatorSettings(
            dir=folder / COORDINATOR,
            port=0,
            secrets=self.secrets,
            topology=Topology(()),
            heal=heal,
            tuning=tuning,
        )
        self.coordinator = CoordinatorHost(settings, self.scheduler, self.network)
        self.nodes: dict[str, NodeHost] = {}
        self.on_new_node: list[Callable[[NodeHost], None]] = []

    @property
    def topology(self) -> Topology:
        """As in the coordinator's file, which the operator keeps up to date."""
        return self.coordinator.settings.topology

    def add_node(self, rack: str) -> None:
        """Start one more node in a rack, which may be new."""
        name = f"{rack}n{len(self.topology.within(rack)) + 1}"
        nodes = (*self.topology.nodes, Node(name, rack, "c1", url_of(name)))
        self.coordinator.settings = replace(self.coordinator.settings, topology=Topology(nodes))
        settings = NodeSettings(
            id=name,
            dir=NODE_FOLDER,
            port=0,
            store_id=self.secrets.store_id,
            node_secret=self.secrets.node_secret,
            reserve_bytes=RESERVE_BYTES,
            allow_faults=True,
        )
        self.nodes[name] = host = NodeHost(settings, self.scheduler, self.network)
        for watcher in self.on_new_node:
            watcher(host)
        host.start()

    def nodes_of(self, target: str) -> list[NodeHost]:
        """`target` names nodes and racks, joined by `+`, or everything."""
        names = set(target.split("+"))
        return [self.nodes[n.id] for n in self.topology.nodes if names & {n.id, n.rack, EVERYTHING}]

    def hosts_of(self, target: str) -> list[Host]:
        """As `nodes_of`, but it may name the coordinator too."""
        named = {COORDINATOR, EVERYTHING} & set(target.split("+"))
        return [*self.nodes_of(target), *([self.coordinator] if named else [])]

    def shut_down(self) -> None:
        for host in self.hosts_of(EVERYTHING):
            host.kill()
