"""Which segments compaction asks to have rewritten. The catalog is real, and nothing is copied."""

import time
from types import SimpleNamespace

import pytest

from coordinator.catalog.rows import ACTIVE, AT_HOME, ChunkRow, SegmentRow
from coordinator.catalog.seals import sealed
from coordinator.data.rewriter import Rewritten
from coordinator.gc.compactor import Compactor
from coordinator.segments.lifetime import set_live_bytes
from tests.support.stores import KIB, MIB


async def batches_of(catalog, segments, short=False):
    """`segments` are sizes and live bytes, and a batch is a list of places among them."""

    def enter(tx):
        for place, (size, live_bytes) in enumerate(segments):
            row = sealed(SegmentRow(2 * place + 2, b"code", b"code", size, 0, b""))
            tx.put(ChunkRow(row.id, 0, "node", "node", row.id, b"", AT_HOME))
            set_live_bytes(tx, row, live_bytes)

    async def rewrite(pinned, ids, chosen, worth, room_bytes, last_resort):
        if worth(set(ids)) and (room_bytes is not None) == short:
            batches.append([segment // 2 - 1 for segment in ids])
        return Rewritten(len(ids), 0, 0)

    await catalog.write(enter)
    batches, role = [], SimpleNamespace(role=ACTIVE)
    member = SimpleNamespace(short_of_space=short, reliable=True, row=role, report=None)
    membership = SimpleNamespace(members={"node": member}, out_of_space=short)
    pinned = SimpleNamespace(code=SimpleNamespace(data_symbols=1, alpha=1))
    codes = SimpleNamespace(load=lambda session, code_digest: pinned)
    lease, rewriter = SimpleNamespace(leads=True), SimpleNamespace(rewrite=rewrite)
    await Compactor(catalog, codes, membership, lease, rewriter, None, time).step()
    return batches


@pytest.mark.parametrize("size", [MIB, 7 * MIB, 16 * MIB])
@pytest.mark.parametrize(("short", "batches"), [(True, [[0]]), (False, [])])
async def test_only_a_full_disk_gets_back_a_third_of_a_segment(
    sqlite_catalog, size, short, batches
):
    segments = [(size, size * 2 // 3), (size, size)]
    assert await batches_of(sqlite_catalog, segments, short) == batches


async def test_a_much_copied_segment_is_not_rewritten_for_each_small_one(sqlite_catalog):
    assert await batches_of(sqlite_catalog, [(KIB, KIB), (4 * MIB, 40 * MIB)]) == []


async def test_much_copied_segments_fill_one_like_any_others(sqlite_catalog):
    assert await batches_of(sqlite_catalog, [(4 * MIB, 40 * MIB)] * 5) == [[0, 1, 2, 3]]
