"""Storing one segment: encode it, send each chunk to a node, and keep to the write rule."""

import asyncio
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, AT_HOME, LOST, ChunkRow, SpareRow
from coordinator.cluster.hedging import wait_for_prompt
from coordinator.cluster.membership import Membership
from coordinator.cluster.safety import (
    Protection,
    choose_second_copies,
    choose_stand_ins,
    protection,
    survives_any_node,
)
from coordinator.cluster.shares import Shares
from coordinator.cluster.traffic import Traffic
from coordinator.errors import TooFewNodes, Unavailable
from coordinator.metrics import Metrics
from coordinator.segments.codes import Pinned
from coordinator.segments.copies import discard
from coordinator.segments.deletion import Bar, may_delete
from coordinator.segments.encoding import INLINE_BYTES, encode_segment
from coordinator.segments.segment import Copy, NewSegment, Receipt, found
from coordinator.tasks import Tasks, abandon
from rackcodes.errors import DoesNotFit
from services.errors import NodeError, Unreachable
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.protocol import chunk
from services.protocol.node_client import NodeClient
from services.traffic import COORDINATOR, Flow, Purpose, Tally


class Replacing(NamedTuple):
    """The segment is to take the place of others, which will then be deleted."""

    bar: Bar
    reserve: bool
    """It may use the nodes' reserves, since it gives back more than it takes."""


@dataclass(frozen=True)
class SegmentWriter:
    store_id: bytes
    catalog: Catalog
    membership: Membership
    nodes: NodeClient
    traffic: Traffic
    metrics: Metrics
    tasks: Tasks

    async def store(
        self,
        pinned: Pinned,
        segment: int,
        buffer: memoryview,
        length: int,
        purpose: Purpose = "write",
        note: bytes = b"",
        replacing: Replacing | None = None,
    ) -> NewSegment:
        """Make the first `length` bytes of a `segment_buffer` durable, or raise `Unavailable`.

        The caller holds the id, and registers the result in the catalog.
        """
        try:
            homes = self.membership.placer.homes(pinned.code, segment)
        except DoesNotFit as error:
            raise Unavailable(str(error)) from None
        encode = partial(encode_segment, self.store_id, pinned, segment, buffer, length, note)
        encoded = encode() if length < INLINE_BYTES else await asyncio.to_thread(encode)
        crash_point("write-encoded")
        fanout = _Fanout(self, pinned, segment, homes, encoded.bodies, purpose, replacing)
        try:
            nodes = await fanout.run()
        finally:
            if surplus := fanout.finish():
                self.tasks.spawn(
                    self.catalog.write(lambda tx: discard(tx, surplus, never_named=True))
                )
        crash_point("write-stored")
        chunks = tuple(
            found(ChunkRow(segment, slot, node, homes[slot], segment, checksum, AT_HOME))
            if node
            else ChunkRow(segment, slot, homes[slot], homes[slot], segment, checksum, LOST)
            for slot, (node, checksum) in enumerate(zip(nodes, encoded.checksums, strict=True))
        )
        spares = tuple(SpareRow(segment, *copy, segment, 0) for copy in sorted(fanout.seconds))
        return NewSegment(encoded.row, pinned, chunks, spares, fanout.receipts)

    def could_store(self, pinned: Pinned) -> bool:
        """Whether the write rule can be kept, by what is known of the nodes."""
        try:
            homes = self.membership.placer.homes(pinned.code, 0)
        except DoesNotFit:
            return False
        return _Fanout(self, pinned, 0, homes, [], "write", None).has_way()


class _Fanout:
    """Sends in rounds. Each round picks a node for every slot that has none that will do."""

    def __init__(
        self,
        writer: SegmentWriter,
        pinned: Pinned,
        segment: int,
        homes: list[str],
        bodies: list[list[Bytes]],
        purpose: Purpose,
        replacing: Replacing | None,
    ) -> None:
        self.receipts: dict[str, Receipt] = {}
        self.seconds: set[tuple[int, str]] = set()
        """Further copies, which make up for slots that no node may take."""
        self._chosen_seconds: set[tuple[int, str]] = set()
        self._replacing = replacing
        self._reserve = replacing is not None and replacing.reserve
        self._writer, self._pinned, self._segment = writer, pinned, segment
        self._homes, self._bodies, self._purpose = homes, bodies, purpose
        self._members = writer.membership.members
        self._sent: dict[tuple[int, str], asyncio.Task[None]] = {}
        self._durable: set[tuple[int, str]] = set()
        self._kept: set[tuple[int, str]] = set()
        self._failed: dict[str, NodeError] = {}
        self._lagging: set[str] = set()

    async def run(self) -> list[str]:
        greeted = False
        for _ in range(len(self._members) + 3):
            nodes = self._choose(patient=False)
            patient = nodes is None
            if patient and (nodes := self._choose(patient=True)) is None and not greeted:
                # Before refusing, make sure that what is known of the nodes is not out of date.
                greeted = True
                await self._writer.membership.ask_again(self._members)
                continue
            if nodes is None:
                break
            wanted = {copy for copy in enumerate(nodes) if copy[1]} | self._chosen_seconds
            if pending := {self._send(*copy): copy[1] for copy in sorted(wanted - self._durable)}:
                lagging = await wait_for_prompt(
                    self._writer.membership, pending, patient, self._has_quick_way
                )
                self._lagging.update(pending[task] for task in lagging)
                self._writer.metrics.hedges.inc(len(lagging))
            if wanted <= self._durable:
                self.seconds = wanted - set(enumerate(nodes))
                # A slot that is left out is entered at its home, where it may yet turn up.
                self._kept = wanted | {c for c in enumerate(self._homes) if not nodes[c[0]]}
                self._note_space(refused=False)
                self._writer.metrics.stand_ins.inc(len(wanted - set(enumerate(self._homes))))
                return nodes
        self._writer.metrics.refused_writes.inc()
        self._note_space(refused=True)
        causes = [self._writer.membership.describe_trouble(), *map(str, self._failed.values())]
        code = self._pinned.code
        aim = "keep its secret and survive" if code.key_symbols else "survive"
        raise TooFewNodes(
            f"too few nodes can take a write with code {code.name} for it to {aim} "
            f"another loss ({next(filter(None, causes), 'nodes are too slow')})"
        )

    def finish(self) -> list[Copy]:
        """Stop sending. Returns the copies that may have been stored, and are not wanted."""
        abandon(self._sent.values())
        return [
            Copy(node, chunk.ChunkName(self._segment, slot, self._segment))
            for slot, node in self._sent
            if (slot, node) not in self._kept
        ]

    def _note_space(self, refused: bool) -> None:
        if self._purpose == "write":
            short = refused and any(member.short_of_space for member in self._members.values())
            self._writer.membership.out_of_space = short
            self._writer.membership.writes += 1

    def has_way(self) -> bool:
        return self._choose(patient=True) is not None

    def _has_quick_way(self) -> bool:
        return self._choose(patient=False) is not None

    def _choose(self, patient: bool) -> list[str] | None:
        """A node per slot such that the write rule holds, if there is one.

        A secure code's slot has "" if its rack is down and no other may see it.
        """
        self._chosen_seconds = set()

        def usable(node: str) -> bool:
            member = self._members[node]
            if node in self._failed or member.row.role != ACTIVE:
                return False
            # A full disk still has its reserve.
            takes = member.state != "full" or self._reserve or chunk.holds_catalog(self._segment)
            quick = member.prompt and node not in self._lagging
            return takes and (member.reliable if patient else quick)

        stored = dict(self._durable)
        nodes = [
            home if (slot, home) in self._durable or usable(home) else stored.get(slot)
            for slot, home in enumerate(self._homes)
        ]
        if nodes == self._homes:
            return self._homes
        peers, promise, code = self._writer.nodes.peers, self._pinned.promise, self._pinned.code
        candidates = list(filter(usable, self._members))
        if not candidates:
            return None
        # A rack that is slow or full is still up: the others must be able to lose one of theirs.
        unreachable = {n for n, error in self._failed.items() if isinstance(error, Unreachable)}
        racks_up = self._writer.membership.racks_up(but_for=unreachable)
        all_up = all(peers[home].rack in racks_up for home in self._homes)
        if self._replacing:
            all_up = self._replacing.bar is not Bar.ONE_NODE
        wanted = Protection(promise.node, promise.rack and all_up)
        shares = Shares(code, self._homes, peers, self._sent)
        shares.deal_to_stand_ins(self._segment, self._writer.membership.placer.topology)
        placed = choose_stand_ins(
            code, self._segment, nodes, self._homes, candidates, peers, wanted, shares.admits
        )
        if left_out := [home for home, node in zip(self._homes, placed, strict=True) if not node]:
            if self._replacing or any(peers[home].rack in racks_up for home in left_out):
                return None
            copies = {c for c in enumerate(placed) if c[1] and peers[c[1]].rack in racks_up}
            copies |= {copy for copy in self._durable if usable(copy[1])}
            copies.update(
                choose_second_copies(code, self._segment, copies, candidates, shares.admits).items()
            )
            self._chosen_seconds = copies - set(enumerate(placed))
            return placed if survives_any_node(code, copies) else None
        if self._replacing:
            safe = may_delete(self._pinned, placed, self._homes, peers, self._replacing.bar)
        else:
            safe = protection(code, placed, peers).covers(wanted)
        return placed if safe else None

    def _send(self, slot: int, node: str) -> asyncio.Task[None]:
        if (slot, node) not in self._sent:
            self._sent[slot, node] = asyncio.create_task(self._put(slot, node))
        return self._sent[slot, node]

    async def _put(self, slot: int, node: str) -> None:
        name, body = chunk.ChunkName(self._segment, slot, self._segment), self._bodies[slot]
        known = self._members[node].boot
        try:
            disk, boot = await self._writer.nodes.put(node, name, body, self._reserve)
        except NodeError as error:
            self._failed[node] = error
            self._writer.membership.blame(error)
            return
        self._writer.membership.note_answer(node)
        if boot and boot != self._members[node].boot:
            # Until this run is on record, the seal of the one before would pass for the latest.
            await self._writer.membership.greet([node])
        receipt = Receipt(disk, boot or known)
        if self.receipts.setdefault(node, receipt).disk != disk:
            # It was wiped between two chunks: no disk has them all.
            self.receipts[node] = receipt._replace(disk="")
        self._durable.add((slot, node))
        flow = Flow(COORDINATOR, node, sum(map(len, body[1:])))
        self._writer.traffic.count(self._purpose, Tally([flow]))
