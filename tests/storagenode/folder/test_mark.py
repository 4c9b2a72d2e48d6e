"""Lineage: which marks a node adopts, and how it tells that its disk has gone back in time."""

import json
import shutil
import signal

import pytest
from xxhash import xxh3_64_digest

from services.errors import BadRequest, SetupError
from storagenode.folder.mark import Mark, Offer
from tests.storagenode.nodes import Chunk
from tests.support.paths import FIXTURES


async def offer(nodes, mark, follows=(0, "")):
    report = await nodes.hello(
        "a", mark=mark[0], term=mark[1], follows_mark=follows[0], follows_term=follows[1]
    )
    return report.mark, report.term


async def test_a_node_follows_one_history_only(one):
    longest = "\0" + "z" * 30 + "\0"
    for mark, follows, kept in [
        ((5, ""), (0, ""), (5, "")),
        ((9, "one"), (0, ""), (5, "")),
        ((9, "one"), (4, ""), (5, "")),
        ((9, "one"), (5, "other"), (5, "")),
        ((5, "one"), (5, ""), (5, "")),
        ((9, "one"), (5, ""), (9, "one")),
        ((8, "one"), (9, "one"), (9, "one")),
        ((12, "one"), (0, ""), (12, "one")),
        ((99, "fork"), (9, "one"), (12, "one")),
        ((99, ""), (0, ""), (12, "one")),
        ((13, longest), (12, "one"), (13, longest)),
    ]:
        assert await offer(one, mark, follows) == kept, (mark, follows)
    for mark, follows in [((14, "x" * 33), (0, "")), ((14, "é"), (0, "")), ((14, ""), (-1, ""))]:
        with pytest.raises(BadRequest):
            await offer(one, mark, follows)
    one.kill("a")
    await one.start("a")
    assert await offer(one, (0, "")) == (13, longest)


async def test_only_a_clean_stop_is_resumed_and_only_once(one):
    folder, first = one.folder / "a", await one.hello("a")
    assert first.resumes == ""
    for signum in (signal.SIGTERM, signal.SIGINT):
        before = await one.hello("a")
        await one.put("a", Chunk())
        one.stop("a", signum)
        await one.start("a")
        after = await one.hello("a")
        assert (after.resumes, after.disk) == (before.boot, first.disk)
    shutil.copytree(folder, one.folder / "copy")
    one.kill("a")
    await one.start("a")
    assert (await one.hello("a")).resumes == ""
    one.stop("a")
    shutil.copytree(one.folder / "copy", folder, dirs_exist_ok=True)
    await one.start("a")
    assert (await one.hello("a")).resumes == ""


def by_rename(copy, folder):
    folder.rename(folder.with_name("moved"))
    copy.rename(folder)


def by_removing_and_copying(copy, folder):
    shutil.rmtree(folder)
    shutil.copytree(copy, folder)


def over_the_same_inodes(copy, folder):
    shutil.copytree(copy, folder, dirs_exist_ok=True)


def as_rsync_does(copy, folder):
    """Only what differs is replaced, by a rename."""
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        source = copy / path.relative_to(folder)
        if not source.exists():
            path.unlink()
        elif source.read_bytes() != path.read_bytes():
            source.rename(path)


@pytest.mark.parametrize("first", ["hello", "put"])
async def test_a_copy_put_back_under_a_running_node_gets_a_new_disk_id(one, first):
    folder, copy = one.folder / "a", one.folder / "copy"
    ways = by_rename, by_removing_and_copying, over_the_same_inodes, as_rsync_does
    for stamp, put_back in enumerate(ways):
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(folder, copy)
        disk = await one.put("a", Chunk(2, stamp=stamp))  # No hello follows, so no new mark.
        put_back(copy, folder)
        if first == "hello":
            assert (await one.hello("a")).disk != disk, put_back
        assert disk != await one.put("a", Chunk(4, stamp=stamp)), put_back
        assert (await one.hello("a")).fault == ""


async def test_a_copy_put_back_just_before_a_stop_is_not_sealed(one):
    shutil.copytree(one.folder / "a", one.folder / "copy")
    await one.put("a", Chunk())
    over_the_same_inodes(one.folder / "copy", one.folder / "a")
    one.stop("a")
    await one.start("a")
    assert (await one.hello("a")).resumes == ""


def store_mark(nodes, records):
    """Make a folder whose mark file has these records, by offset."""
    nodes.open_folder("a").close()
    content = bytearray(8192)
    for offset, record in records.items():
        content[int(offset) : int(offset) + len(record) // 2] = bytes.fromhex(record)
    (nodes.folder / "a" / "mark").write_bytes(content)
    return nodes.folder / "a" / "mark"


STORED = json.loads((FIXTURES / "node-mark-v2.json").read_text())


async def test_a_stored_mark_of_version_2_opens(nodes):
    store_mark(nodes, STORED)
    folder = nodes.open_folder("a")
    assert (folder.mark.value, folder.resumes) == ((50, "a term"), "0123456789abcdef")


async def test_an_update_that_is_torn_anywhere_leaves_the_mark_before_or_after_it(nodes):
    path = store_mark(nodes, {offset: STORED[offset] for offset in ("0", "4096")})
    before, folder = path.read_bytes(), nodes.open_folder("a")
    folder.mark.consider(Offer(Mark(43, "next"), Mark(42)))
    folder.close()
    after, found = path.read_bytes(), set()
    for cut in range(500, 620):
        path.write_bytes(after[:cut] + before[cut:])
        folder = nodes.open_folder("a")
        found.add(folder.mark.value)
        folder.close()
    assert found == {(42, ""), (43, "next")}


async def test_a_mark_that_version_1_has_advanced_since_counts(nodes):
    number = (60).to_bytes(8, "little")
    store_mark(nodes, STORED | {"0": (number + xxh3_64_digest(number)).hex()})
    folder = nodes.open_folder("a")
    assert (folder.mark.value, folder.resumes) == ((60, ""), "")


async def test_stale_records_of_version_1_do_not_hide_the_loss_of_the_mark(nodes):
    store_mark(nodes, STORED | {"512": "ff", "4608": "ff"})
    with pytest.raises(SetupError, match="mark is damaged"):
        nodes.open_folder("a")
