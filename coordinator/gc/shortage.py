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
"""The counter: 1 if the latest notice says that a client's write was refused."""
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
        self._told_out_of_space = False
        self._heard: int | None = None

    async def step(self) -> None:
        await (self._hear() if self._lease.leads else self._tell())

    async def _tell(self) -> None:
        self._heard, out_of_space = None, self._membership.out_of_space
        refusals = {node: m.refusal for node, m in self._membership.members.items() if m.refusal}
        new = [node for node, refusal in refusals.items() if refusal is not self._told.get(node)]
        if new or out_of_space != self._told_out_of_space:
            notice = partial(_give_notice, refused_by=new, out_of_space=out_of_space)
            await self._catalog.write(notice, urgent=False)
        self._told, self._told_out_of_space = refusals, out_of_space

    async def _hear(self) -> None:
        nodes = list(self._membership.members)
        news = await self._catalog.lookup(partial(_news, nodes=nodes, heard=self._heard))
        if news.latest != self._heard and self._heard is not None:
            self._membership.out_of_space = news.out_of_space
            for node in news.refused_by:
                self._membership.blame(DiskFull("it has refused a chunk for lack of space", node))
        self._heard = news.latest


def _give_notice(tx: Transaction, refused_by: list[str], out_of_space: bool) -> None:
    number = tx.counter(_NOTICES) + 1
    tx.put(CounterRow(_NOTICES, number), CounterRow(_OUT_OF_SPACE, int(out_of_space)))
    tx.put(*(CounterRow(_REFUSED_BY.format(node), number) for node in refused_by))


def _news(session: Session, nodes: list[str], heard: int | None) -> _News:
    latest = session.counter(_NOTICES)
    if heard is None or heard == latest:
        return _News(latest, [], False)
    refused_by = [node for node in nodes if session.counter(_REFUSED_BY.format(node)) > heard]
    return _News(latest, refused_by, bool(session.counter(_OUT_OF_SPACE)))
