"""When a body may be inline. The catalog is real, and no node takes a segment."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from coordinator.catalog.rows import BucketRow, CoordinatorRow
from coordinator.data.inline import PATIENT_STEPS, InlineBodies
from coordinator.errors import TooFewNodes
from coordinator.segments.codes import Codes
from coordinator.segments.extents import attach, release
from rackcodes.registry import build_code
from tests.support.stores import KIB, MIB

CODES = Codes()
PINNED = CODES.pin(build_code("rs:n=3,k=2"))
BODY = 32 * KIB


def inline_of(catalog, *disks):
    """A follower's. Each disk is its free and its reserved bytes."""

    async def store(*_):
        raise TooFewNodes("no node takes it")

    reports = [SimpleNamespace(free_bytes=free, reserve_bytes=kept) for free, kept in disks]
    members = [SimpleNamespace(reliable=True, report=report) for report in reports]
    membership = SimpleNamespace(all_up=True, placer=None, in_service=lambda: members)
    hold = nullcontext(SimpleNamespace(cover=lambda segment: segment))
    lease = SimpleNamespace(leads=False, hold=lambda segments: hold, new_id=lambda: 2)
    segments = SimpleNamespace(could_store=lambda pinned: True, store=store)
    return InlineBodies(catalog, CODES, membership, lease, segments, None, BODY), reports


def admitted_bytes(inline):
    return BODY * sum(inline.admit(PINNED, BODY) for _ in range(1000))


async def put_body(catalog, bucket):
    row = BucketRow(bucket, PINNED.digest, 0.0)
    return await catalog.write(lambda tx: tx.put(row) or attach(tx, bucket, b"body"))


@pytest.mark.parametrize(
    ("free", "reserve", "admitted"), [(1000, 256, 12), (260, 256, 1), (400, 24, 6), (256, 256, 0)]
)
async def test_no_more_waits_than_the_tightest_disk_could_back_up(
    sqlite_catalog, free, reserve, admitted
):
    inline, reports = inline_of(sqlite_catalog, (free * MIB, reserve * MIB), (MIB**2, 256 * MIB))
    assert admitted_bytes(inline) == admitted * MIB
    reports[0].free_bytes = reports[0].reserve_bytes + MIB
    await inline.step()
    assert admitted_bytes(inline) == MIB // 4


async def test_coordinators_share_the_room_that_is_left(sqlite_catalog):
    inline, _ = inline_of(sqlite_catalog, (MIB**2, 256 * MIB))
    rows = [CoordinatorRow(name, 0.0, 0, b"", 0) for name in ("a", "a/2", "b")]
    await sqlite_catalog.write(lambda tx: tx.put(*rows))
    await inline.step()
    assert admitted_bytes(inline) == 4 * MIB


async def test_a_follower_that_failed_to_pack_admits_again_once_the_leader_has(sqlite_catalog):
    inline, _ = inline_of(sqlite_catalog, (MIB**2, 256 * MIB))
    content = await put_body(sqlite_catalog, "bucket")
    with pytest.raises(TooFewNodes):
        await inline.pack()
    assert not inline.admit(PINNED, BODY)
    # The table never gets empty: this one has no bucket, and nobody packs it.
    await sqlite_catalog.write(lambda tx: release(tx, content) or attach(tx, "gone", b"body"))
    for _ in range(PATIENT_STEPS):
        await inline.step()
    assert inline.admit(PINNED, BODY)


async def test_bodies_that_cannot_be_packed_fail_only_what_minds_their_bucket(sqlite_catalog):
    inline, _ = inline_of(sqlite_catalog, (MIB**2, 256 * MIB))
    await put_body(sqlite_catalog, "bucket")
    await inline.pack(minding="other")
    assert not inline.admit(PINNED, BODY)
    with pytest.raises(TooFewNodes):
        await inline.pack(minding="bucket")
