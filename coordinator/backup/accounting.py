"""Making a replayed catalog safe to serve.

Work that no client was told of, and that never reached the nodes, may have used ids and written
chunks. No id may be given again, and no such chunk may be taken for an orphan.
"""

import secrets
from collections.abc import Iterator
from typing import IO

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.backup.finder import Finder
from coordinator.catalog.rows import (
    KEPT,
    CounterRow,
    EpochRow,
    GarbageRow,
    JournalRow,
    NodeRow,
    TermRow,
)
from coordinator.catalog.session import COMMIT, SHIPPED, Session, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.cluster.lease import OPEN_EPOCHS, epoch_of, next_epoch
from coordinator.cluster.roster import ask_for_survey
from coordinator.segments.copies import discard
from coordinator.segments.unnamed import unnamed
from services.errors import NodeError
from services.protocol.chunk import ChunkName

COMMIT_MARGIN = 2**20
EPOCH_MARGIN = 2**10
"""Nodes that are down may have seen later commits and epochs than any that answer."""

_garbage = sql(GarbageRow)
_GARBAGE_ON = Query(sa.select(_garbage.c.names).where(_garbage.c.node == sa.bindparam("node")))


async def settle(finder: Finder, tx: Transaction, recovered: int, report: IO[str]) -> int:
    """Returns how many chunks are unaccounted for. Each is a line of `report`: node and name."""
    tx.commit = finder.latest_commit + COMMIT_MARGIN
    tx.put(*(epoch._replace(state=KEPT) for epoch in tx.rows(EpochRow, OPEN_EPOCHS)))
    ledger = _Ledger(finder, tx, recovered, report)
    for node in finder.nodes.keys() - finder.down.keys():
        try:
            await ledger.go_through(node)
        except NodeError as error:
            finder.down[node] = str(error)
    # Epochs that the catalog does not know are never swept, so long as none is opened again.
    barrier = max(next_epoch(tx, tx.now), ledger.latest_epoch) + EPOCH_MARGIN
    tx.put(EpochRow(barrier, "recover", KEPT))
    tx.put(TermRow(tx.commit, secrets.token_hex(8), recovered=1))
    for row in tx.rows(NodeRow):
        ask_for_survey(tx, row.id)
    # A journal that does not continue from `shipped` makes the shipper take a snapshot at once.
    # Until it has, no garbage counts as shipped, and so none is deleted.
    tx.put(CounterRow(COMMIT, tx.commit), CounterRow(SHIPPED, 0))
    tx.put(JournalRow(tx.commit, 0.0, 1, msgpack.encode([])))
    return ledger.unaccounted


class _Ledger:
    def __init__(self, finder: Finder, tx: Transaction, recovered: int, report: IO[str]) -> None:
        self.unaccounted = self.latest_epoch = 0
        self._finder, self._tx, self._report = finder, tx, report
        self._superseded = {s for s, note in finder.notes.items() if note.last <= recovered}

    async def go_through(self, node: str) -> None:
        garbage = set(_garbage_on(self._tx, node))
        for catalog in (True, False):
            async for page in self._finder.pages(node, catalog):
                names = [ChunkName.parse(name) for name in page if name not in garbage]
                self.latest_epoch = max([self.latest_epoch, *(epoch_of(n.stamp) for n in names)])
                strays = unnamed(self._tx, node, names).unaccounted
                kept = [name for _, name in strays if name.segment not in self._superseded]
                discard(
                    self._tx, [copy for copy in strays if copy.name.segment in self._superseded]
                )
                self._report.writelines(f"{node} {name}\n" for name in kept)
                self.unaccounted += len(kept)


def _garbage_on(session: Session, node: str) -> Iterator[str]:
    for (names,) in session.tuples(_GARBAGE_ON, node=node):
        yield from names.split()
