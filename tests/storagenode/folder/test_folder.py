"""A node's folder: its identity, its mark, its space, and its loss."""

import json
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest

from services.errors import Absent, DiskFull, NodeError, Refused, SetupError
from services.protocol import wire
from storagenode.filesystem.local import LocalDisk
from storagenode.folder.directories import ChunkDirectories
from storagenode.main import run_node
from tests.storagenode.nodes import Chunk, eventually
from tests.support.paths import FIXTURES


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def empty(folder):
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


async def test_a_restart_keeps_disk_mark_and_chunks(one):
    chunks = [Chunk(2), Chunk(3), Chunk(9000)]
    for chunk in chunks:
        await one.put("a", chunk)
    marks = [(await one.hello("a", mark=mark)).mark for mark in (5, 9, 7, 12, 0)]
    assert marks == [5, 9, 9, 12, 12]
    before = await one.hello("a", peers_version="not sent with peers")
    assert (before.pid, before.dir) == (one.processes["a"].pid, str(one.folder / "a"))
    assert before.peers_version == "1"
    assert before.used_bytes == sum(len(chunk.head + chunk.data) for chunk in chunks)
    assert 0 < before.free_bytes < before.capacity_bytes
    one.kill("a")
    await one.start("a")
    after = await one.hello("a")
    assert (after.disk, after.mark) == (before.disk, 12)
    assert after.boot != before.boot
    assert await one.read("a", chunks[2]) == chunks[2].data
    await eventually(lambda: one.metric("a", "used_bytes") == before.used_bytes)


async def test_a_node_stops_when_told_to(one):
    process = one.processes["a"]
    process.terminate()
    process.join(30)
    assert process.exitcode in (0, -signal.SIGTERM)


async def test_two_nodes_cannot_share_a_folder(one):
    with pytest.raises(SetupError, match="another node is running"):
        one.open_folder("a")


@pytest.mark.parametrize(
    ("changes", "file", "content", "message"),
    [
        ({"id": "b"}, None, None, "the disk of node a, not of b"),
        ({"store_id": "00" * 16}, None, None, "belongs to store 5e5e"),
        ({}, "identity.json", b'{"version": 1, "st', "cannot read .*identity.json"),
        ({}, "identity.json", b'{"version": 2}', "has format 2"),
        ({}, "identity.json", None, "holds chunks but no identity.json"),
        ({}, "mark", b"\1" * 8192, "mark is damaged"),
    ],
    ids=["node", "store", "cut", "newer", "none", "mark"],
)
async def test_a_folder_that_is_not_ours_is_left_alone(nodes, changes, file, content, message):
    folder, chunk = nodes.open_folder("a"), Chunk()
    folder.chunks.write(chunk.name, [chunk.head, chunk.data])
    folder.close()
    if file:
        (folder.path / file).write_bytes(content) if content else (folder.path / file).unlink()
    before = contents(folder.path)
    with pytest.raises(SetupError, match=message):
        nodes.open_folder("a", **changes)
    assert contents(folder.path) == before


async def test_settings_that_cannot_work_are_refused(nodes):
    with pytest.raises(SetupError, match="32 lower-case hex digits"):
        run_node(nodes.settings("a", store_id="store"))
    (nodes.folder / "a").touch()
    with pytest.raises(SetupError, match="cannot use"):
        nodes.open_folder("a")


@pytest.mark.parametrize("first", ["hello", "put"])
async def test_a_folder_lost_under_a_running_node_gets_a_new_disk_id(one, first):
    folder, old, new = one.folder / "a", Chunk(2), Chunk(4)

    def restore_a_copy(_):
        folder.rename(one.folder / "moved")
        shutil.copytree(one.folder / "moved", folder, ignore=shutil.ignore_patterns("*-*"))

    for lose in (empty, shutil.rmtree, lambda f: shutil.rmtree(f / "chunks"), restore_a_copy):
        disk = await one.put("a", old)
        lose(folder)
        if first == "hello":
            assert (await one.hello("a")).disk != disk
        assert disk != await one.put("a", new) == (await one.hello("a")).disk
        assert await one.read("a", new) == new.data
        with pytest.raises(Absent):
            await one.read("a", old)
        with pytest.raises(SetupError, match="another node is running"):
            one.open_folder("a")


async def test_a_folder_emptied_in_the_middle_of_a_write_is_noticed(nodes):
    await nodes.start("a", prepare=_empty_during_first_write)
    before = (await nodes.hello("a")).disk
    assert await nodes.put("a", Chunk()) != before
    assert await nodes.read("a", Chunk()) == Chunk().data


def _empty_during_first_write():
    write = ChunkDirectories.write

    def write_and_lose(directories, name, parts):
        ChunkDirectories.write = write
        write(directories, name, parts)
        empty(Path(directories.path(name)).parents[2])

    ChunkDirectories.write = write_and_lose


async def test_anothers_disk_swapped_in_under_a_running_node_is_not_touched(one):
    other, chunk = one.open_folder("b"), Chunk()
    other.chunks.write(chunk.name, [b"not even sound"])
    other.close()
    shutil.rmtree(one.folder / "a")
    other.path.rename(one.folder / "a")
    before = contents(one.folder / "a")
    for request in (
        one.hello("a"),
        one.put("a", Chunk(4)),
        one.client.delete("a", [str(chunk.name)]),
        one.client.check("a", wire.Check([chunk.ref], True)),
        one.read("a", chunk),
    ):
        with pytest.raises(NodeError):
            await request
    with pytest.raises(Refused, match="the disk of node b"):
        await one.hello("a")
    assert contents(one.folder / "a") == before


def _small_disk():
    """A file system of 1,000,000 bytes, of which 60,000 are free."""
    os.statvfs = lambda _: os.statvfs_result((1, 1, 1_000_000, 60_000, 60_000, 0, 0, 0, 0, 255))


async def test_only_the_catalog_may_use_the_reserve_which_is_at_most_a_twentieth(nodes):
    await nodes.start("a", prepare=_small_disk)
    await nodes.put("a", Chunk(2, symbol_bytes=4000))
    with pytest.raises(DiskFull, match="50000 reserved"):
        await nodes.put("a", Chunk(4, symbol_bytes=6000))
    await nodes.put("a", Chunk(5, symbol_bytes=6000))


def _small_files():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))


def _no_space():
    writev = os.writev

    def write_to_full_device(file, parts):
        with open("/dev/full", "wb") as full:
            return writev(full.fileno(), parts)

    os.writev = write_to_full_device


@pytest.mark.parametrize(("prepare", "kind"), [(_small_files, "failed"), (_no_space, "full")])
async def test_a_write_that_fails_leaves_no_file(nodes, prepare, kind):
    if prepare is _no_space and not os.path.exists("/dev/full"):
        pytest.skip("there is no /dev/full")
    await nodes.start("a", prepare=prepare)
    chunk = Chunk(symbol_bytes=40_000)
    with pytest.raises(NodeError, match="cannot write") as failure:
        await nodes.put("a", chunk)
    assert failure.value.kind == kind
    assert not nodes.path("a", chunk).parent.exists()
    assert (await nodes.hello("a")).used_bytes == 0


async def test_used_bytes_is_exact_though_chunks_come_and_go_during_the_count(nodes):
    folder = nodes.open_folder("a")
    for segment in (2, 3, 4, 4096, 8192):
        folder.chunks.write(Chunk(segment).name, [bytes(segment)])
    directories = ChunkDirectories(LocalDisk(), folder.path)
    directories.delete([Chunk(4).name, Chunk(4096).name])
    for segment in (6, 8194, 5, 20_000):
        directories.count_next_directory()
        directories.write(Chunk(segment).name, [bytes(segment)])
    assert not directories.count_next_directory()
    assert directories.used_bytes == 2 + 3 + 8192 + 6 + 8194 + 5 + 20_000


async def test_a_stored_folder_opens(nodes):
    stored = json.loads((FIXTURES / "node-folder-v1.json").read_text())
    path = nodes.folder / "a"
    for name in ("chunks", "catalog"):
        (path / name).mkdir(parents=True)
    (path / "identity.json").write_text(json.dumps(stored["identity"]))
    (path / "mark").write_bytes(
        b"".join(bytes.fromhex(r).ljust(4096, b"\0") for r in stored["mark"])
    )
    folder = nodes.open_folder("a")
    assert (folder.disk_id, folder.mark.value) == (stored["identity"]["disk"], (42, ""))
