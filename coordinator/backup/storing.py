"""Putting one backup on the nodes, as segments that describe themselves."""

import io
from dataclasses import dataclass
from typing import IO

from msgspec import msgpack

from coordinator.backup.format import VERSION, Note
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import REVISION
from coordinator.catalog.rows import BackupRow, CounterRow
from coordinator.catalog.session import SHIPPED, Transaction
from coordinator.cluster.lease import Lease
from coordinator.cluster.membership import Membership
from coordinator.errors import Unavailable
from coordinator.segments.codes import Codes, Pinned
from coordinator.segments.copies import discard
from coordinator.segments.encoding import segment_buffer
from coordinator.segments.fanout import SegmentWriter
from coordinator.segments.lifetime import register
from coordinator.segments.segment import MAX_SEGMENT_BYTES, NewSegment, copy_of
from services.config.topology import Topology
from services.faults.crash import crash_point

MAX_SLOTS = 12
"""Backups are Reed-Solomon over this many nodes, of which any quarter decodes."""


@dataclass(frozen=True)
class BackupWriter:
    catalog: Catalog
    codes: Codes
    membership: Membership
    lease: Lease
    segments: SegmentWriter

    async def store(self, stream: IO[bytes], snapshot: bool, shipped: int, last: int) -> None:
        """`stream` takes a catalog up to commit `last`, from nothing or else from `shipped`."""
        pinned = await backup_code(self.codes, self.membership.placer.topology)
        code, size = pinned.code, stream.seek(0, io.SEEK_END)
        stream.seek(0)
        # Or an older copy of the catalog could pass for the latest, and fork these commits.
        await self.membership.announce()
        stored: list[NewSegment] = []
        with self.lease.hold(()) as hold:
            ids = [
                hold.cover(self.lease.new_id(for_catalog=True))
                for _ in range(0, size, MAX_SEGMENT_BYTES)
            ]
            try:
                for part, segment in enumerate(ids):
                    data = stream.read(MAX_SEGMENT_BYTES)
                    buffer = segment_buffer(code, len(data))
                    buffer[: len(data)] = data
                    note = Note(
                        version=VERSION,
                        revision=REVISION,
                        backup=ids[0],
                        snapshot=snapshot,
                        first=1 if snapshot else shipped + 1,
                        last=last,
                        shipped=shipped,
                        part=part,
                        parts=len(ids),
                        data_symbols=code.data_symbols,
                        generator=code.generator.tobytes(),
                    )
                    arguments = pinned, segment, buffer, len(data)
                    stored.append(
                        await self.segments.store(*arguments, "catalog", msgpack.encode(note))
                    )
            except Unavailable:
                # On a full store, parts left lying would keep every later backup out.
                torn = [copy_of(chunk) for segment in stored for chunk in segment.chunks]
                await self.catalog.write(lambda tx: discard(tx, torn, never_named=True))
                raise
            crash_point("backup-stored")
            await self.catalog.write(lambda tx: _enter(tx, stored, snapshot, last), urgent=False)


async def backup_code(codes: Codes, topology: Topology) -> Pinned:
    """Where one rack has most of the nodes, fewer than a quarter of the chunks must do."""
    slots = min(MAX_SLOTS, len(topology.nodes))
    for needed in range(max(1, slots // 4), 0, -1):
        pinned = await codes.fit(f"rs:n={slots},k={needed}", topology, allow_unsafe=True)
        if pinned.promise.rack or len(topology.racks) == 1:
            break
    return pinned


def _enter(tx: Transaction, stored: list[NewSegment], snapshot: bool, last: int) -> None:
    for segment in stored:
        register(tx, segment, segment.row.size)
        tx.put(BackupRow(segment.row.id, int(snapshot), last, segment.row.size))
    tx.put(CounterRow(SHIPPED, max(last, tx.counter(SHIPPED))))
