"""Which nodes have said that a commit is in their logs, and whether they still have that disk."""

from collections import defaultdict
from collections.abc import Collection

from msgspec import msgpack

from coordinator.backup.records import read_record
from rackcodes.code import Code
from services.protocol import wire
from simulator.oracle.findings import Rule, Violation
from simulator.oracle.protection import promise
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
        """The commit's holders, if each is down, unreadable or on another disk. A power cut is
        none of those, and a commit in one log only must not have been acknowledged."""
        disks = self._disks[commit]
        nodes = self._site.nodes
        left = [node for node in sound if disks.get(node) is nodes[node].disk.root]
        return [] if left or len(disks) < 2 else sorted(disks)

    def any_is_destroyed(self, after: int) -> bool:
        """Whether some later commit was logged only on disks that have since been taken out."""
        later = (commit for commit in list(self._disks) if commit > after)
        return any(self.all_out_of_reach(commit, self._site.nodes) for commit in later)

    def require_spread(self, code: Code) -> None:
        """Of the commit just acknowledged, by a store with no fault. Otherwise a log on too few
        nodes would be excused when they are lost."""
        if not self._disks:
            return  # With no log at all, nothing is excused.
        nodes, holders = self._site.topology.nodes, self._disks[max(self._disks)]
        racks = {node.rack for node in nodes if node.id in holders}
        enough = len(holders) >= min(promise(code).nodes + 1, len(nodes))
        if not enough or len(racks) < min(len(holders), len(self._site.topology.racks)):
            where = ", ".join(sorted(holders))
            raise Violation(Rule.WRITE_RULE, f"a commit for {code.name} was logged on {where}")

    def _note_append(self, connection: Connection) -> None:
        if connection.request.target == APPEND and connection.answer.result().status == 204:
            append = msgpack.decode(connection.request.body, type=wire.Append)
            for entry in read_record(append.record).entries:
                self._disks[entry.commit][connection.host] = self._site.nodes[
                    connection.host
                ].disk.root
