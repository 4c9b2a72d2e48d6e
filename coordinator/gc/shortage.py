"""Telling the leader of the writes that other coordinators and workers were refused for space.

A disk can refuse a chunk without being full, so only its sender knows. It is the leader that can
make room.
"""

from functools import partial
from typing import NamedTuple

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import CounterRow
from coordinator.catalog.session import Session, Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.member import Refusal
from coordinator.cluster.membership import Membership
from services.errors import DiskFull

_NOTICES = "shortage notices"
"""The counter that numbers them."""
_OUT_OF_SPACE = "out of space"
"""The counter: 1 if the latest write of a client's, through any coordinator, was refused."""
_REFUSED_BY = "refused by {}"
"""A counter for each node: the latest notice that names it."""


class _News(NamedTuple):
    latest: int
    refused_by: list[str]
    out_of_space: bool


class Shortages:
    def __init__(self, catalog: Catalog, membership: Membership, lease: Lease) -> None:
        self._catalog, self._membership, self._lease = catalog, membership, lease
        self._told: dict[str, Refusal] = {}
        self._told_writes = 0
        self._heard: int | None = None

    async def step(self) -> None:
        await self._tell_of_writes()
        await (self._hear() if self._lease.leads else self._tell_of_disks())

    async def _tell_of_writes(self) -> None:
        """A refusal is told each time, for a leader that is new or has stored a write since.

        The leader tells too, so that others know when a write that they have stored is news.
        """
        writes, refused = self._membership.writes, self._membership.out_of_space
        if writes != self._told_writes and (refused or await self._catalog.lookup(_out_of_space)):
            await self._catalog.write(partial(_note_write, refused=refused), urgent=False)
        self._told_writes = writes

    async def _tell_of_disks(self) -> None:
        self._heard = None
        refusals = {node: m.refusal for node, m in self._membership.members.items() if m.refusal}
        if new := [n for n, refusal in refusals.items() if refusal is not self._told.get(n)]:
            await self._catalog.write(partial(_give_notice, refused_by=new), urgent=False)
        self._told = refusals

    async def _hear(self) -> None:
        nodes = list(self._membership.members)
        news = await self._catalog.lookup(partial(_news, nodes=nodes, heard=self._heard))
        if news.latest != self._heard and self._heard is not None:
            self._membership.out_of_space = news.out_of_space
            for node in news.refused_by:
                self._membership.blame(DiskFull("it has refused a chunk for lack of space", node))
        self._heard = news.latest


def _note_write(tx: Transaction, refused: bool) -> None:
    tx.put(CounterRow(_OUT_OF_SPACE, int(refused)))
    _give_notice(tx, [])


def _give_notice(tx: Transaction, refused_by: list[str]) -> None:
    number = tx.counter(_NOTICES) + 1
    tx.put(CounterRow(_NOTICES, number))
    tx.put(*(CounterRow(_REFUSED_BY.format(node), number) for node in refused_by))


def _out_of_space(session: Session) -> bool:
    return bool(session.counter(_OUT_OF_SPACE))


def _news(session: Session, nodes: list[str], heard: int | None) -> _News:
    latest = session.counter(_NOTICES)
    if heard is None or heard == latest:
        return _News(latest, [], False)
    refused_by = [node for node in nodes if session.counter(_REFUSED_BY.format(node)) > heard]
    return _News(latest, refused_by, _out_of_space(session))
