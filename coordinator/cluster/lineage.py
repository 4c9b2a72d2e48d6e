"""Proving to the nodes that this catalog is the store's latest, before it commits anything.

Every heartbeat leaves a mark on each node: a point in the catalog's history. A node whose mark
the catalog has passed through vouches for it. One mark that it has not passed through shows that
it is an older copy or a fork, and that is final.
"""

import logging
from collections.abc import Container, Sequence
from operator import attrgetter

from coordinator.catalog.database import Catalog
from coordinator.catalog.history import Mark, mark_at, passed_through
from coordinator.catalog.rows import DRAINED, CounterRow, NodeRow
from coordinator.catalog.session import COMMIT, SHIPPED, STALE, Session
from coordinator.errors import Unavailable
from services.config.topology import Node
from services.logs import log
from services.protocol import wire

_UNPROVEN = (
    "too few nodes have answered to tell that the catalog is the store's latest, "
    "so nothing is changed until more do"
)


class Lineage:
    def __init__(self, catalog: Catalog, trusted: bool = False) -> None:
        """`trusted` is the operator's word in place of the nodes that will not be back."""
        self.proven = False
        self._catalog, self._trusted = catalog, trusted
        self._stale_mark = self._shipped = 0
        self._agreed: dict[str, Mark] = {}
        """Each node's latest mark."""
        self._witnesses: set[str] = set()
        """Those of them that still have the disk on which a later mark would be."""
        catalog.refusal = _UNPROVEN

    @property
    def problem(self) -> str | None:
        """Why nothing may be changed or cleaned up."""
        return self._catalog.refusal or None

    @property
    def is_stale(self) -> bool:
        return bool(self._stale_mark)

    def require_current(self) -> None:
        if not self.proven:
            raise Unavailable(self.problem)

    @property
    def is_readable(self) -> bool:
        """Reading changes nothing, so one witness will do while no node objects.

        Not for an empty catalog, to which any empty disk is a witness.
        """
        witnessed = bool(self._witnesses and self._catalog.head.commit)
        return self.proven or (witnessed and not self._stale_mark)

    def greeting(self, node: str, peers_version: str, peers: list[wire.Peer] | None) -> wire.Hello:
        """A catalog that is not proven tells the nodes nothing."""
        if not self.proven:
            return wire.Hello()
        head, follows = self._catalog.head, self.agreed_with(node)
        return wire.Hello(head.commit, peers_version, peers, head.term, *follows, self._shipped)

    def agreed_with(self, node: str) -> Mark:
        """The node's mark as last heard, which this catalog has passed through."""
        return self._agreed.get(node, Mark())

    def is_behind(self, node: str) -> bool:
        return self._agreed.get(node) != self._catalog.head

    async def hear(self, row: NodeRow, report: wire.Report, roster: Sequence[NodeRow]) -> None:
        mark = Mark(report.mark, report.term)
        if self._stale_mark:
            return
        if not await self._agrees(row.id, mark):
            await self._condemn(mark.commit)
            return
        self._agreed[row.id] = mark
        if mark.commit or row.disk in ("", report.disk):
            self._witnesses.add(row.id)
        if self.proven or self._stale_mark:
            return
        in_service = [row for row in roster if row.role != DRAINED]
        if self._trusted or is_quorum(in_service, self._agreed, self._witnesses):
            self.proven, self._catalog.refusal = True, ""

    async def refresh(self) -> None:
        """Take over other coordinators' commits, and what they have found out."""
        known = self._catalog.head

        def look(session: Session) -> tuple[int, Mark, int]:
            stale = session.counter(STALE) if passed_through(session, known) else known.commit
            return stale, mark_at(session, session.counter(COMMIT)), session.counter(SHIPPED)

        stale, head, self._shipped = await self._catalog.lookup(look)
        if stale:
            await self._condemn(stale)
        else:
            self._catalog.head = max(self._catalog.head, head)

    async def _agrees(self, node: str, mark: Mark) -> bool:
        head = self._catalog.head
        if mark == self._agreed.get(node) or (mark.term == head.term and mark <= head):
            return True
        return await self._catalog.lookup(lambda session: passed_through(session, mark))

    async def _condemn(self, commit: int) -> None:
        if self._stale_mark:
            return
        self._stale_mark, self.proven = commit, False
        self._catalog.refusal = (
            f"the catalog is empty or out of date: the store has seen commit {commit}, "
            "which it lacks. Nothing is served or deleted until it is rebuilt: "
            "stop the coordinator and run `rackstore recover`"
        )
        log("stale catalog", logging.ERROR, problem=self.problem)
        await self._catalog.write(lambda tx: tx.put(CounterRow(STALE, commit)))


def is_quorum(
    nodes: Sequence[NodeRow | Node], heard: Container[str], witnesses: Container[str]
) -> bool:
    """Whether the nodes that were not heard are too few to hide a later history: fewer than the
    witnesses, or all in one rack or cluster, which the store is built to do without."""
    unheard = [node for node in nodes if node.id not in heard]
    vouching = [node for node in nodes if node.id in witnesses]
    if not unheard or len(vouching) > len(unheard):
        return True
    for domain in (attrgetter("rack"), attrgetter("cluster")):
        silent = set(map(domain, unheard))
        if len(silent) == 1 and set(map(domain, vouching)) - silent:
            return True
    return False
