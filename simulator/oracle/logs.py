"""Which nodes have said that a commit is in their logs, and whether they still have that disk."""

from collections import defaultdict
from collections.abc import Collection

from msgspec import msgpack

from coordinator.backup.records import read_record
from services.protocol import wire
from simulator.world.inodes import Directory
from simulator.world.network import Connection
from simulator.world.site import Site

APPEND = "/v1/log"


class Logs:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._disks: dict[int, dict[str, Directory]] = defaultdict(dict)
        site.network.on_answer.append(self._note_append)

    def all_out_of_reach(self, commit: int, sound: Collection[str]) -> list[str]:
        """The commit's holders, if each is down, sick or on another disk. A power cut is none of
        those, and a commit in one log only must not have been acknowledged."""
        disks = self._disks[commit]
        nodes = self._site.nodes
        left = [node for node in sound if disks.get(node) is nodes[node].disk.root]
        return [] if left or len(disks) < 2 else sorted(disks)

    def _note_append(self, connection: Connection) -> None:
        if connection.request.target == APPEND and connection.answer.result().status == 204:
            append = msgpack.decode(connection.request.body, type=wire.Append)
            for entry in read_record(append.record).entries:
                self._disks[entry.commit][connection.host] = self._site.nodes[
                    connection.host
                ].disk.root
