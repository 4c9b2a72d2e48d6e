"""Sending one record to the logs of enough nodes."""

import asyncio
import logging
from collections.abc import Collection
from dataclasses import dataclass

from coordinator.backup.holders import Paces, spread, suffice
from coordinator.backup.records import Entry, pack_record
from coordinator.catalog.history import Mark
from coordinator.catalog.rows import ACTIVE, NodeRow
from coordinator.cluster.hedging import wait_for_prompt
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.membership import Membership
from coordinator.cluster.traffic import Traffic
from coordinator.errors import Unavailable
from coordinator.tasks import abandon
from services.errors import Mismatch, NodeError, Refused, Unreachable
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient
from services.traffic import COORDINATOR, Flow, Tally


@dataclass(frozen=True)
class LogWriter:
    lineage: Lineage
    membership: Membership
    nodes: NodeClient
    traffic: Traffic
    paces: Paces

    async def append(self, entries: list[Entry], shipped: int, width: int) -> bool:
        """In rounds, each of which finds others for the nodes that failed or lag."""
        membership, mark, record = self.membership, entries[-1].mark, pack_record(entries)
        sent: dict[str, asyncio.Task[bool]] = {}
        lagging: set[str] = set()

        def took(row: NodeRow) -> bool | None:
            task = sent.get(row.id)
            return task.result() if task and task.done() else None

        def have_enough() -> bool:
            return self._suffice([row for row in self._active() if took(row)], width)

        try:
            for _ in range(len(membership.members) + 2):
                active = self._active()
                holders = [row for row in active if took(row)]
                able = [r for r in active if membership.members[r.id].reliable and took(r) is None]
                quick = [r for r in able if membership.members[r.id].prompt and r.id not in lagging]
                wanted = spread(quick, width, holders, self.paces.laggards())
                patient = not self._suffice(wanted, width)
                if patient:
                    wanted = spread(able, len(wanted) + width, wanted)
                    if not self._suffice(wanted, width):
                        return False
                if len(wanted) == len(holders):
                    return True
                for row in wanted:
                    if row.id not in sent:
                        request = self._send(row.id, mark, shipped, record)
                        sent[row.id] = asyncio.create_task(request)
                pending = {sent[row.id]: row.id for row in wanted[len(holders) :]}
                late = await wait_for_prompt(membership, pending, patient, have_enough)
                if all(map(took, wanted)) and self._suffice(wanted, width):
                    return True
                lagging.update(pending[task] for task in late)
            return False
        finally:
            abandon(sent.values())

    async def _send(self, node: str, mark: Mark, shipped: int, record: bytes) -> bool:
        """A node in another term takes it only as the sequel to its own mark."""

        async def append() -> None:
            follows = self.lineage.agreed_with(node)
            with self.paces.timing(node):
                await self.nodes.append(node, wire.Append(*mark, *follows, shipped, record))

        try:
            try:
                await append()
            except Mismatch:
                await self.membership.greet([node])
                self.lineage.require_current()
                await append()
        except (Unreachable, Refused) as error:
            self.membership.blame(error)
            return False
        except (NodeError, Unavailable) as error:
            log("not logged", logging.WARNING, node=node, cause=str(error))
            return False
        self.traffic.count("catalog", Tally([Flow(COORDINATOR, node, len(record))]))
        return True

    def _active(self) -> list[NodeRow]:
        return [m.row for m in self.membership.members.values() if m.row.role == ACTIVE]

    def _suffice(self, holders: Collection[NodeRow], width: int) -> bool:
        active, members = self._active(), self.membership.members
        if self.membership.all_up:
            return suffice(holders, width, active, active)
        racks_up = self.membership.racks_up()
        up = [row for row in active if members[row.id].reliable and row.rack in racks_up]
        return suffice(holders, width, up, active)

    def is_possible(self, width: int) -> bool:
        members = self.membership.members
        return self.membership.all_up or self._suffice(
            [row for row in self._active() if members[row.id].reliable], width
        )
