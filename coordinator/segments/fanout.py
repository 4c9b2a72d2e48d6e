"""Storing one segment: encode it, send each chunk to a node, and keep to the write rule."""

import asyncio
from typing import NamedTuple

from coordinator.catalog.rows import ACTIVE, AT_HOME, ChunkRow, SegmentRow
from coordinator.cluster.hedging import abandon, wait_for_prompt
from coordinator.cluster.safety import Protection, choose_stand_ins, protection
from coordinator.errors import Unavailable
from coordinator.parts import Parts
from coordinator.segments.codes import Pinned
from coordinator.segments.segment import Copy, NewSegment, discard, found
from rackcodes.code import Code
from rackcodes.codec.coding import encode_symbols, scratch_bytes, symbol_size
from rackcodes.errors import DoesNotFit
from rackcodes.gf.fingerprint import fingerprint
from services.buffers import allocate
from services.errors import NodeError, Unreachable
from services.faults.crash import crash_point
from services.http.client import Bytes
from services.protocol import chunk
from services.traffic import COORDINATOR, Flow, Purpose, Tally

INLINE_BYTES = 128 * 1024
"""Less than this is coded on the event loop: handing it to a thread would take longer."""
FREE_CHUNK_BYTES = 3600
"""A chunk this small takes one disk block however little is in it. Filling it puts a small
object on fewer nodes, so that fewer are asked for it."""


def symbol_bytes_for(code: Code, length: int) -> int:
    return max(symbol_size(code, length), min(length, FREE_CHUNK_BYTES // code.alpha))


def segment_buffer(code: Code, capacity: int) -> memoryview:
    """Room for a segment of up to `capacity` bytes and its padding."""
    return allocate(code.data_symbols * symbol_bytes_for(code, capacity))


def memory_needed(code: Code, capacity: int) -> int:
    size = symbol_bytes_for(code, capacity)
    return (code.data_symbols + code.key_symbols) * size + scratch_bytes(code, size)


class _Encoded(NamedTuple):
    row: SegmentRow
    bodies: list[list[Bytes]]
    checksums: list[bytes]


async def store_segment(
    parts: Parts,
    pinned: Pinned,
    segment: int,
    buffer: memoryview,
    length: int,
    purpose: Purpose = "write",
    note: bytes = b"",
) -> NewSegment:
    """Make the first `length` bytes of a `segment_buffer` durable, or raise `Unavailable`.

    The caller holds the id, and registers the result in the catalog.
    """
    store = bytes.fromhex(parts.settings.secrets.store_id)
    arguments = store, pinned, segment, buffer, length, note
    try:
        homes = parts.membership.placer.homes(pinned.code, segment)
    except DoesNotFit as error:
        raise Unavailable(str(error)) from None
    if length < INLINE_BYTES:
        encoded = _encode(*arguments)
    else:
        encoded = await asyncio.to_thread(_encode, *arguments)
    crash_point("write-encoded")
    fanout = _Fanout(parts, pinned, segment, homes, encoded.bodies, purpose)
    try:
        nodes = await fanout.run()
    finally:
        fanout.clean_up()
    crash_point("write-stored")
    chunks = tuple(
        found(ChunkRow(segment, slot, node, homes[slot], segment, encoded.checksums[slot], AT_HOME))
        for slot, node in enumerate(nodes)
    )
    return NewSegment(encoded.row, pinned, chunks, fanout.disks)


def _encode(
    store: bytes, pinned: Pinned, segment: int, buffer: memoryview, length: int, note: bytes
) -> _Encoded:
    code = pinned.code
    size = symbol_bytes_for(code, length)
    data = buffer[: code.data_symbols * size]
    data[length:] = bytes(len(data) - length)
    bodies: list[list[Bytes]] = []
    checksums = []
    for slot, symbols in enumerate(encode_symbols(code, data, size)):
        header = chunk.ChunkHeader(
            store, segment, slot, pinned.digest, length, code.alpha, size, note
        )
        sums = chunk.piece_sums(symbols)
        bodies.append([chunk.pack_head(header, sums), *symbols])
        checksums.append(chunk.chunk_checksum(sums))
    prints = b"".join(map(fingerprint, chunk.split_symbols(data, size))) if code.functional else b""
    row = SegmentRow(segment, pinned.digest, pinned.digest, length, size, prints, note)
    return _Encoded(row, bodies, checksums)


class _Fanout:
    """Sends in rounds. Each round picks a node for every slot that has none that will do."""

    def __init__(
        self,
        parts: Parts,
        pinned: Pinned,
        segment: int,
        homes: list[str],
        bodies: list[list[Bytes]],
        purpose: Purpose,
    ) -> None:
        self.disks: dict[str, str] = {}
        self._parts, self._pinned, self._segment = parts, pinned, segment
        self._homes, self._bodies, self._purpose = homes, bodies, purpose
        self._members = parts.membership.members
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
                await self._parts.membership.ask_again(self._members)
                continue
            if nodes is None:
                break
            wanted = set(enumerate(nodes))
            if pending := {self._send(*copy): copy[1] for copy in wanted - self._durable}:
                lagging = await wait_for_prompt(self._parts.membership, pending, patient)
                self._lagging.update(pending[task] for task in lagging)
                self._parts.metrics.hedges.inc(len(lagging))
            if wanted <= self._durable:
                self._kept = wanted
                self._parts.metrics.stand_ins.inc(len(wanted - set(enumerate(self._homes))))
                return nodes
        self._parts.metrics.refused_writes.inc()
        causes = [self._parts.membership.describe_trouble(), *map(str, self._failed.values())]
        raise Unavailable(
            f"too few nodes can take a write with code {self._pinned.code.name} for it to survive "
            f"another loss ({next(filter(None, causes), 'nodes are too slow')})"
        )

    def clean_up(self) -> None:
        abandon(dict.fromkeys(self._sent.values()))
        spare: list[Copy] = [
            (node, chunk.ChunkName(self._segment, slot, self._segment))
            for slot, node in self._sent.keys() - self._kept
        ]
        if spare:
            self._parts.note(lambda tx: discard(tx, spare))

    def _choose(self, patient: bool) -> list[str] | None:
        """A node per slot such that the write rule holds, if there is one."""

        def usable(node: str) -> bool:
            member = self._members[node]
            if node in self._failed or member.row.role != ACTIVE:
                return False
            # A full disk still has its reserve for the catalog.
            takes = member.state != "full" or chunk.holds_catalog(self._segment)
            quick = member.prompt and node not in self._lagging
            return takes and (member.answers if patient else quick)

        stored = dict(self._durable)
        nodes = [
            home if (slot, home) in self._durable or usable(home) else stored.get(slot)
            for slot, home in enumerate(self._homes)
        ]
        if nodes == self._homes:
            return self._homes
        peers, promise, code = self._parts.nodes.peers, self._pinned.promise, self._pinned.code
        candidates = list(filter(usable, self._members))
        if not candidates:
            return None
        # A rack that is slow or full is still up: the others must be able to lose one of theirs.
        racks_up = {
            member.row.rack
            for node, member in self._members.items()
            if member.answers and not isinstance(self._failed.get(node), Unreachable)
        }
        all_up = all(peers[home].rack in racks_up for home in self._homes)
        # Bytes that are being moved have their full protection already, and can wait to keep it.
        wanted = Protection(promise.node, promise.rack and (all_up or self._purpose == "move"))
        placed = choose_stand_ins(
            code, self._segment, nodes, self._homes, candidates, peers, wanted
        )
        return placed if protection(code, placed, peers).covers(wanted) else None

    def _send(self, slot: int, node: str) -> asyncio.Task[None]:
        if (slot, node) not in self._sent:
            self._sent[slot, node] = asyncio.create_task(self._put(slot, node))
        return self._sent[slot, node]

    async def _put(self, slot: int, node: str) -> None:
        name, body = chunk.ChunkName(self._segment, slot, self._segment), self._bodies[slot]
        try:
            disk = await self._parts.nodes.put(node, name, body)
        except NodeError as error:
            self._failed[node] = error
            self._parts.membership.blame(error)
            return
        if self.disks.setdefault(node, disk) != disk:
            # It was wiped between two chunks: no disk has them all.
            self.disks[node] = ""
        self._durable.add((slot, node))
        flow = Flow(COORDINATOR, node, sum(map(len, body[1:])))
        self._parts.count(self._purpose, Tally([flow]))
