"""Finding out what a disk holds, when it is new or may have gone back in time.

A survey looks at the head and length of each chunk that the catalog places on the node, and then
sweeps the node for copies that the catalog does not. Until it has ended, the store is not healthy.
"""

import asyncio
import logging
from collections.abc import Callable, Collection
from functools import partial

from coordinator.audit.checks import Checker
from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import AT_HOME, ChunkRow, SurveyRow
from coordinator.catalog.session import Session, Transaction
from coordinator.cluster.membership import Membership
from coordinator.cluster.roster import ask_for_survey
from coordinator.gc.sweeper import Sweeper
from coordinator.segments.queue import enqueue
from coordinator.segments.segment import CHUNKS_ON
from coordinator.tasks import OnePerKey, Tasks
from services.errors import NodeError
from services.logs import log

PAGE = 200


class Surveyor:
    def __init__(
        self,
        catalog: Catalog,
        membership: Membership,
        checker: Checker,
        sweeper: Sweeper,
        tasks: Tasks,
        may_run: Callable[[], bool],
    ) -> None:
        self._catalog, self._membership, self._may_run = catalog, membership, may_run
        self._checker, self._sweeper = checker, sweeper
        self._running = OnePerKey[str](tasks)

    async def step(self) -> None:
        """Nodes are surveyed side by side, so that one that hangs holds up no other."""
        await self._start(self._membership.members)

    async def finish(self, nodes: Collection[str], seconds: float | None = None) -> None:
        """Wait for those of these nodes' surveys that can be done now."""
        if surveys := await self._start(nodes):
            await asyncio.wait(surveys, timeout=seconds)

    async def survey_all(self) -> None:
        nodes = [node for node, member in self._membership.members.items() if member.answers]

        def ask(tx: Transaction) -> None:
            for node in nodes:
                ask_for_survey(tx, node)

        await self._catalog.write(ask)
        await self.finish(nodes)
        await self.finish(nodes)  # One that was just ending may have missed the request.

    async def _start(self, nodes: Collection[str]) -> list[asyncio.Task[None]]:
        asked = await self._catalog.lookup(lambda session: session.rows(SurveyRow))
        members = self._membership.members
        return [
            self._running.start(row.node, partial(self._survey, row.node))
            for row in asked
            if row.node in nodes and members[row.node].reliable
        ]

    async def _survey(self, node: str) -> None:
        def next_page(session: Session) -> tuple[SurveyRow, list[ChunkRow]] | None:
            if (row := session.get(SurveyRow, node)) is None:
                return None
            at = {"segment": row.segment, "slot": row.slot}
            return row, session.rows(ChunkRow, CHUNKS_ON, node=node, limit=PAGE, **at)

        try:
            while self._may_run() and (found := await self._catalog.read(next_page)):
                row, page = found
                if page:
                    await self._checker.check(node, page, read_all=False)
                if len(page) < PAGE:
                    await self._sweeper.search(node)
                await self._catalog.write(partial(_advance, row=row, page=page))
        except NodeError as error:
            log("survey interrupted", logging.WARNING, node=node, cause=str(error))


def _advance(tx: Transaction, row: SurveyRow, page: list[ChunkRow]) -> None:
    # A catalog that has been recovered or migrated gets its queue this way.
    enqueue(tx, (chunk.segment for chunk in page if chunk.state != AT_HOME))
    if tx.get(SurveyRow, row.node) != row:
        return  # It has been asked for again.
    if len(page) == PAGE:
        tx.put(row._replace(segment=page[-1].segment, slot=page[-1].slot))
    else:
        tx.delete(row)
