"""A disk that is unmounted, mounted again, or exchanged, under a running node or before a start."""

import os
import shutil

import pytest

from services.errors import Refused, SetupError
from services.protocol import wire
from storagenode.folder import fstab
from storagenode.main import run_node
from tests.storagenode.nodes import Chunk
from tests.support.disks import SmallDisk

CHUNK = Chunk()
SIZE = 1 << 20


@pytest.mark.parametrize("within", [".", "deep/down"])
async def test_an_unmounted_disk_is_refused_until_it_or_another_is_mounted(nodes, within):
    point = nodes.folder / "disk"
    with SmallDisk(point, SIZE) as disk:
        await nodes.start("a", dir=point / within)
        first = await nodes.put("a", CHUNK)
        disk.unmount()
        for request in (
            nodes.read("a", CHUNK),
            nodes.put("a", Chunk(4)),
            nodes.hello("a", mark=5),
            nodes.client.rebuild(CHUNK.rebuild(CHUNK.step("a"))),
            nodes.client.check("a", wire.Check([CHUNK.ref], True)),
            nodes.client.describe("a", [CHUNK.ref.name]),
            nodes.client.names("a", "", False),
            nodes.client.delete("a", [CHUNK.ref.name]),
        ):
            with pytest.raises(Refused, match=f"the disk at {point} has been unmounted"):
                await request
        assert os.listdir(point) == []
        disk.mount()
        report = await nodes.hello("a")
        assert (report.disk, report.fault) == (first, "")
        assert await nodes.read("a", CHUNK) == CHUNK.data
        disk.unmount()
        with SmallDisk(point, SIZE):
            assert await nodes.put("a", Chunk(4)) != first
            assert await nodes.client.names("a", "", False) == [Chunk(4).ref.name]
        nodes.stop("a")
    assert os.listdir(point) == []


async def test_a_disk_that_comes_back_older_gets_a_new_id(nodes):
    with SmallDisk(nodes.folder / "a", SIZE) as disk:
        await nodes.start("a")
        shutil.copytree(disk.path, nodes.folder / "copy")
        first = await nodes.put("a", CHUNK)
        disk.unmount()
        with pytest.raises(Refused):
            await nodes.hello("a")
        shutil.copytree(nodes.folder / "copy", disk.spare, dirs_exist_ok=True)
        disk.mount()
        assert (await nodes.hello("a")).disk != first


async def test_a_node_begins_no_folder_where_a_disk_should_be_mounted(nodes, monkeypatch):
    point, table = nodes.folder / "my disk", nodes.folder / "fstab"
    table.write_text(
        f"#/dev/old {nodes.folder} ext4\n\n/dev/root / ext4 defaults\n/swap none swap sw\n"
        f"/else {nodes.folder} none bind\n/dev/new {nodes.folder}/my\\040disk xfs nofail 0 2\n"
    )
    monkeypatch.setattr(fstab, "FSTAB", table)
    for folder in (point, point / "a"):
        with pytest.raises(SetupError, match=f"a disk at {point}, which is not mounted"):
            run_node(nodes.settings("a", dir=folder))
    assert not point.exists()
    fstab.require_mounted(nodes.folder / "my disk 2")
    with SmallDisk(point, SIZE):
        fstab.require_mounted(point / "a")
    nodes.open_folder("a", dir=point).close()
    fstab.require_mounted(point)
