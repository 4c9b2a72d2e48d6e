"""What the nodes have told a coordinator or `recover` since the catalog was replaced, and whether
that is enough to go on by the table in docs/catalog.md."""

from collections.abc import Collection
from typing import NamedTuple

from msgspec import msgpack

from services.protocol import wire
from simulator.oracle.allowances import NOTICE_MARK_SECONDS
from simulator.oracle.harm import HELLO
from simulator.oracle.segments import CatalogView
from simulator.world.network import Connection
from simulator.world.process import Process
from simulator.world.site import Site


class _Word(NamedTuple):
    node: str
    mark: int
    disk: str


class Witnesses:
    def __init__(self, site: Site, catalog: CatalogView) -> None:
        self._site, self._catalog = site, catalog
        self._asker: Process | None = None
        self._asked: set[str] = set()
        self._heard_at: dict[_Word, float] = {}

    @property
    def heard(self) -> set[str]:
        return {word.node for word in self._heard_at}

    def forget(self) -> None:
        self._asked.clear()
        self._heard_at.clear()

    def note_request(self, connection: Connection) -> None:
        if connection.request.target == HELLO:
            if connection.caller is not self._asker:
                self._asker = connection.caller
                self.forget()
            self._asked.add(connection.host)

    def note_answer(self, connection: Connection) -> None:
        answer, caller = connection.answer.result(), connection.caller
        if connection.request.target == HELLO and answer.status == 200 and caller is self._asker:
            report = msgpack.decode(answer.body, type=wire.Report)
            word = _Word(connection.host, report.mark, report.disk)
            self._heard_at.setdefault(word, caller.time())

    def object_to(self, commit: int) -> bool:
        """Whether one of them has told of a later commit, in time for that to be acted on."""
        in_time = self._site.scheduler.now - NOTICE_MARK_SECONDS
        return any(word.mark > commit and at < in_time for word, at in self._heard_at.items())

    def allow_reads(self) -> bool:
        return bool(self._vouching())

    def allow_commits(self, heard: Collection[str]) -> bool:
        """Those that vouch outnumber the silent, or the silent are all in one rack."""
        serving = self._asked - self._catalog.drained()
        silent, vouching = serving.difference(heard), serving.intersection(heard, self._vouching())
        if not silent:
            return bool(serving)
        racks = self._racks(silent)
        in_one_rack = len(racks) == 1 and bool(self._racks(vouching) - racks)
        return len(vouching) > len(silent) or in_one_rack

    def _vouching(self) -> set[str]:
        """A node with a new disk counts for neither side."""
        disks = self._catalog.disks()
        return {w.node for w in self._heard_at if w.mark or disks.get(w.node, "") in ("", w.disk)}

    def _racks(self, nodes: Collection[str]) -> set[str]:
        return {node.rack for node in self._site.topology.nodes if node.id in nodes}
