"""A node that dies at any step, and loses what it had not synced, comes back sound."""

import os
import signal

import pytest

from services.errors import Absent, Corrupt, SetupError, Unreachable
from services.faults.crash import POWER_CUT_SIGNAL, POWER_CUTS, arm_crash_points
from services.protocol.wire import Step
from storagenode.filesystem.local import LocalDisk
from storagenode.folder import directories
from tests.storagenode.nodes import Chunk

CHUNK = Chunk(symbol_bytes=100_000)


async def crash(nodes, point, request, prepare=None):
    """Start `a`, see `request` kill it at `point`, and start it again just as before."""
    marker = nodes.folder / "crashed"
    env = {"RACKSTORE_CRASH": point, "RACKSTORE_CRASH_ONCE": str(marker)}
    await nodes.start("a", env=env, prepare=prepare)
    with pytest.raises(Unreachable):
        await request()
    assert nodes.kill("a") == -signal.SIGKILL
    assert marker.read_text().startswith(point.partition(":")[0])
    await nodes.start("a", env=env)


async def state(nodes, chunk):
    try:
        return "whole" if await nodes.read("a", chunk) == chunk.data else "wrong"
    except (Absent, Corrupt) as error:
        return error.kind


@pytest.mark.parametrize(
    ("point", "left"),
    [
        ("shelved", "absent"),
        ("created", "corrupt"),
        ("written", "corrupt"),
        ("synced", "absent"),
        ("durable", "whole"),
        ("answering", "whole"),
    ],
)
async def test_a_crash_in_a_write(nodes, point, left):
    await crash(nodes, f"node.write.{point}", lambda: nodes.put("a", CHUNK))
    assert await state(nodes, CHUNK) == left
    await nodes.put("a", CHUNK)
    assert await state(nodes, CHUNK) == "whole"


async def test_a_repeated_put_replaces_a_torn_file_and_earlier_chunks_last(nodes):
    earlier = [Chunk(3), Chunk(4096)]

    async def write():
        for chunk in (*earlier, CHUNK):
            await nodes.put("a", chunk)

    await crash(nodes, "node.write.written:3", write)
    assert 0 < nodes.path("a", CHUNK).stat().st_size < len(CHUNK.data)
    await nodes.put("a", CHUNK)
    assert [await state(nodes, chunk) for chunk in (*earlier, CHUNK)] == ["whole"] * 3


def _skip_file_sync():
    sync = LocalDisk.sync
    LocalDisk.sync = lambda disk, file: _is_chunk(file) or sync(disk, file)


def _is_chunk(file):
    return os.fstat(file).st_size == len(CHUNK.head + CHUNK.data)


def _skip_directory_sync():
    sync = directories.sync_path
    directories.sync_path = lambda disk, path: path.endswith("chunks") and sync(disk, path)


def _skip_parent_sync():
    sync = directories.sync_path
    directories.sync_path = lambda disk, path: path.endswith("chunks") or sync(disk, path)


@pytest.mark.parametrize("bug", [_skip_file_sync, _skip_directory_sync, _skip_parent_sync])
async def test_a_missing_fsync_would_lose_a_chunk_about_to_be_acknowledged(nodes, bug):
    await crash(nodes, "node.write.answering", lambda: nodes.put("a", CHUNK), bug)
    assert await state(nodes, CHUNK) in ("absent", "corrupt")


def _replace_fsync():
    os.fsync = lambda file: None


@pytest.mark.parametrize(
    ("bug", "left"), [(None, "whole"), (_skip_file_sync, "corrupt"), (_replace_fsync, "absent")]
)
async def test_a_power_cut_on_a_signal_keeps_just_what_was_synced(nodes, bug, left):
    await nodes.start("a", env={POWER_CUTS: "1"}, prepare=bug)
    await nodes.put("a", CHUNK)
    nodes.stop("a", POWER_CUT_SIGNAL)
    await nodes.start("a")
    assert await state(nodes, CHUNK) == left


@pytest.mark.parametrize(
    ("point", "left"),
    [
        ("rebuild.slice:2", "absent"),
        ("rebuild.checked", "absent"),
        ("write.written", "corrupt"),
        ("rebuild.stored", "whole"),
    ],
)
async def test_a_crash_in_a_rebuild(nodes, point, left):
    await nodes.start("b")
    await nodes.put("b", CHUNK)
    request = CHUNK.rebuild(Step("a", 2, inputs=(CHUNK.step("b"),)))
    await crash(nodes, f"node.{point}", lambda: nodes.client.rebuild(request))
    assert await state(nodes, CHUNK) == left
    await nodes.client.rebuild(request)
    assert await state(nodes, CHUNK) == "whole"


@pytest.mark.parametrize(("point", "left"), [("unlinked:2", "whole"), ("durable", "absent")])
async def test_a_crash_in_a_delete(nodes, point, left):
    kept, doomed = Chunk(2), [Chunk(4), Chunk(5)]
    names = [str(chunk.name) for chunk in doomed]

    async def write_and_delete():
        for chunk in (kept, *doomed):
            await nodes.put("a", chunk)
        await nodes.client.delete("a", names)

    await crash(nodes, f"node.delete.{point}", write_and_delete)
    assert [await state(nodes, chunk) for chunk in (kept, *doomed)] == ["whole", left, left]
    await nodes.client.delete("a", names)
    assert await nodes.client.names("a", "", False) == [str(kept.name)]


@pytest.mark.parametrize(
    ("point", "mark"), [("written", 0), ("written:2", 10), ("written:3", 20), ("durable:3", 30)]
)
async def test_a_crash_never_tears_the_mark(nodes, point, mark):
    async def advance():
        for value in (10, 20, 30):
            await nodes.hello("a", mark=value)

    await crash(nodes, f"node.mark.{point}", advance)
    assert (await nodes.hello("a")).mark == mark


async def test_crash_points_need_faults_to_be_allowed(nodes):
    await nodes.start("a", env={"RACKSTORE_CRASH": "node.write.created"}, allow_faults=False)
    await nodes.put("a", CHUNK)
    assert await state(nodes, CHUNK) == "whole"


@pytest.mark.parametrize("wanted", ["point:0", "point:", "point:x", ":1"])
def test_a_malformed_crash_is_refused(monkeypatch, wanted):
    monkeypatch.setenv("RACKSTORE_CRASH", wanted)
    with pytest.raises(SetupError, match="NAME:N"):
        arm_crash_points()
