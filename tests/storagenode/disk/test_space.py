"""Full disks: the reserve, the ballast, and what must work with no byte free."""

import os
from contextlib import suppress

import pytest

from services.errors import DiskFull
from services.protocol import wire
from storagenode.folder.ballast import ballast_for
from tests.storagenode.nodes import Chunk
from tests.support.disks import SmallDisk

KIB, MIB = 1024, 1024 * 1024


@pytest.fixture
async def disk(nodes):
    with SmallDisk(nodes.folder / "a", 20 * MIB) as mounted:
        await nodes.start("a")
        yield mounted


async def put_until_full(nodes, segment, size_bytes, reserve=False):
    """Returns how many chunks fitted."""
    fitted = 0
    with suppress(DiskFull):
        while True:
            chunk = Chunk(segment, stamp=fitted, symbol_bytes=size_bytes // 2)
            await nodes.put("a", chunk, reserve)
            fitted += 1
    return fitted


def test_the_size_of_the_ballast():
    used = [0, 4 * MIB - 1, 4 * MIB, 23 * MIB, 1 << 40]
    assert list(map(ballast_for, used)) == [0, 0, 256 * KIB, 320 * KIB, 64 * MIB]


async def test_who_may_use_how_much_of_the_reserve(nodes, disk):
    await nodes.put("a", Chunk(8, symbol_bytes=9 * MIB))
    await put_until_full(nodes, 2, 100 * KIB)
    assert (await nodes.hello("a")).reserve_bytes == MIB
    assert disk.free_bytes == pytest.approx(MIB + 50 * KIB, abs=54 * KIB)
    await put_until_full(nodes, 4, 100 * KIB, reserve=True)
    assert disk.free_bytes == pytest.approx(MIB / 4 + 50 * KIB, abs=54 * KIB)
    assert await put_until_full(nodes, 3, 100 * KIB) >= 4
    assert (await nodes.hello("a")).fault == ""


async def test_a_disk_that_something_else_has_filled(nodes, disk):
    large, small, ballast = Chunk(2, symbol_bytes=8 * MIB), Chunk(4), disk.path / "ballast"
    for chunk in (large, small):
        await nodes.put("a", chunk)
    assert ballast.stat().st_blocks * 512 == 256 * KIB
    (disk.path / "quarantine").mkdir()
    (held := disk.path / "quarantine" / "held").write_bytes(bytes(100 * KIB))
    filler = disk.fill()
    assert disk.free_bytes == 0

    before = await nodes.hello("a", mark=7)
    assert (before.mark, before.full, before.fault) == (7, True, "")
    nodes.stop("a")
    await nodes.start("a")
    after = await nodes.hello("a", mark=8)
    assert (after.mark, after.disk, after.resumes) == (8, before.disk, before.boot)
    with pytest.raises(DiskFull):
        await nodes.put("a", Chunk(6), reserve=True)
    await nodes.client.delete("a", [small.ref.name])
    assert ballast.stat().st_size == 256 * KIB

    for stamp in range(2):
        disk.fill()
        await nodes.put("a", Chunk(3, stamp=stamp, symbol_bytes=10 * KIB))
        assert held.exists()
    assert not ballast.exists()
    disk.fill()
    await nodes.put("a", Chunk(5, symbol_bytes=10 * KIB))
    assert not held.exists()
    await put_until_full(nodes, 7, 20 * KIB)
    assert (await nodes.hello("a")).fault == ""
    assert not ballast.exists()

    filler.unlink()
    await nodes.report_when("a", lambda _: ballast.exists() and ballast.stat().st_size == 256 * KIB)
    await nodes.client.delete("a", [large.ref.name])
    await nodes.report_when("a", lambda _: not ballast.exists())


@pytest.mark.parametrize("free_bytes", [0, 400 * KIB])
async def test_the_log_leaves_room_for_the_backup_that_frees_it(nodes, disk, free_bytes):
    async def append(commit, shipped=0):
        record = wire.with_checksum(bytes(3 * KIB))
        await nodes.client.append("a", wire.Append(commit, "t", 0, "", shipped, record))

    await nodes.put("a", Chunk(2, symbol_bytes=8 * MIB))
    await append(commit := 1)
    filler = disk.fill()
    os.truncate(filler, filler.stat().st_size - free_bytes)
    with pytest.raises(DiskFull):
        while True:
            await append(commit := commit + 1)
    assert disk.free_bytes == min(free_bytes, MIB // 4)
    assert (disk.path / "ballast").stat().st_size == 256 * KIB
    await nodes.put("a", Chunk(3, symbol_bytes=100 * KIB))
    await append(commit, shipped=commit - 1)


async def test_quarantine_beyond_its_latest_files_gives_way_to_data(nodes, disk):
    (held := disk.path / "quarantine").mkdir()
    for number in range(100):
        (held / str(number)).write_bytes(bytes(150 * KIB))
    chunk = Chunk(symbol_bytes=3 * MIB)
    await nodes.hello("a")
    assert len(list(held.iterdir())) == 100
    with pytest.raises(DiskFull):
        await nodes.put("a", chunk)
    await nodes.report_when("a", lambda _: len(list(held.iterdir())) == 64)
    await nodes.put("a", chunk)
