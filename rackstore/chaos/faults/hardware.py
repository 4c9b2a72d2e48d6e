"""What is done to a local store's machines and disks, behind the coordinator's back."""

import shutil
from contextlib import suppress

from rackstore.client import Client
from rackstore.client.connection import Connection
from rackstore.local.folder import StoreFolder
from services.config.topology import Topology
from services.config.topology_file import format_topology, parse_topology


class Hardware:
    def __init__(self, folder: StoreFolder, client: Client) -> None:
        self._folder, self._client = folder, client
        self._copies = folder.path / "old-disks"

    def nodes(self, target: str | None = None) -> list[str]:
        """Those that have been installed, drained ones too. By default all."""
        topology = self._folder.topology()
        return [node.id for node in (topology.within(target) if target else topology.nodes)]

    def install(self, more: Topology) -> Topology:
        """Start new nodes. Returns all, with their URLs."""
        return parse_topology(self._ask_keeper("grow", format_topology(more)))

    def cut_power(self, target: str | None = None) -> None:
        self._ask_keeper("power-cut", " ".join(self.nodes(target)))

    def copy_disks(self, target: str) -> None:
        """As a careless backup does, while the nodes run. An earlier copy is kept instead."""
        for node in self.nodes(target):
            if not (self._copies / node).exists():
                with suppress(shutil.Error):  # It copies the rest, if files go meanwhile.
                    shutil.copytree(self._folder.node(node), self._copies / node)

    def put_back_disks(self, target: str) -> None:
        """Into the empty folders of nodes that are down."""
        for node in self.nodes(target):
            (self._copies / node).replace(self._folder.node(node))

    def _ask_keeper(self, route: str, body: str) -> str:
        url = self._client.topology()["nodes"][0]["keeper"]
        with Connection(url, self._folder.secrets().node_secret) as keeper:
            return keeper.request("POST", f"/v1/{route}", content=body.encode()).text
