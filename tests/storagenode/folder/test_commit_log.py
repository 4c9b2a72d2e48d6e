"""The node's log keeps what no backup has, in bounded space, and is part of the node's mark."""

import json
import random
import signal

import pytest

from services.errors import Corrupt, DiskFull, Mismatch, SetupError, Unreachable
from services.protocol import wire
from storagenode.filesystem.local import LocalDisk
from storagenode.folder import commit_log
from storagenode.folder.commit_log import BLOCK_BYTES, MIN_BYTES, CommitLog
from storagenode.folder.mark import Mark
from tests.support.disks import SmallDisk
from tests.support.paths import FIXTURES


def opened(folder):
    return CommitLog(LocalDisk(), folder, random.Random(1))


def append(nodes, commit, term="t", follows=(0, ""), shipped=0):
    record = wire.with_checksum(b"commit %d" % commit)
    return nodes.client.append("a", wire.Append(commit, term, *follows, shipped, record))


async def commits(nodes, after=0):
    records = await nodes.client.records("a", after)
    return sorted(int(bytes(wire.without_checksum(each)).split()[1]) for each in records)


@pytest.mark.parametrize("seed", range(3))
def test_no_record_is_written_over_before_it_is_shipped(tmp_path, seed):
    draw, log, kept, shipped = random.Random(seed), opened(tmp_path), {}, 0
    for commit in range(1, 200):
        kept[commit] = draw.randbytes(draw.choice([10, 3000, 5000, 40_000]))
        log.append(Mark(commit, "t"), kept[commit])
        if draw.random() < 0.2:
            shipped = draw.randint(shipped, commit)
        if draw.random() < 0.05:
            log = opened(tmp_path)
        log.release(shipped)
        if draw.random() < 0.2:
            log.shrink()
            found = opened(tmp_path).records_after(shipped)
            assert sorted(found) == sorted(kept[c] for c in kept if c > shipped)
    assert (tmp_path / "log").stat().st_size < sum(map(len, kept.values())) / 2


def test_a_full_log_refuses_until_its_records_are_shipped_and_then_shrinks(tmp_path, monkeypatch):
    monkeypatch.setattr(commit_log, "MAX_LOG_BYTES", 2 * MIN_BYTES)
    log, room = opened(tmp_path), 2 * MIN_BYTES // BLOCK_BYTES - 1
    for commit in range(1, room + 1):
        log.append(Mark(commit), b"x")
    with pytest.raises(DiskFull):
        log.append(Mark(room + 1), b"x")
    log.release(room)
    assert [log.is_idle(), log.is_idle()] == [False, True]
    log.shrink()
    assert (tmp_path / "log").stat().st_size == MIN_BYTES


def test_a_log_that_fails_to_grow_gives_back_what_it_took(tmp_path):
    with SmallDisk(tmp_path / "disk", 4 * MIN_BYTES) as disk:
        log = opened(disk.path)
        with pytest.raises(OSError, match="No space"):
            log.append(Mark(1), bytes(4 * MIN_BYTES))
        assert disk.free_bytes == 3 * MIN_BYTES


def test_a_damaged_record_spoils_no_other(tmp_path):
    log = opened(tmp_path)
    for commit in (1, 2, 3):
        log.append(Mark(commit), b"record %d" % commit)
    path = tmp_path / "log"
    path.write_bytes(path.read_bytes().replace(b"record 2", b"record 7"))
    assert opened(tmp_path).records_after(0) == [b"record 1", b"record 3"]


def test_a_record_inside_a_body_does_not_pass_for_one(tmp_path):
    (other := tmp_path / "other").mkdir()
    CommitLog(LocalDisk(), other, random.Random(2)).append(Mark(9), b"forged")
    forged = (other / "log").read_bytes()[BLOCK_BYTES : 2 * BLOCK_BYTES]
    body = bytes(BLOCK_BYTES - commit_log._RECORD_HEAD.size) + forged
    opened(tmp_path).append(Mark(1), body)
    assert (tmp_path / "log").read_bytes().index(forged) % BLOCK_BYTES == 0
    assert opened(tmp_path).records_after(0) == [body]


@pytest.mark.parametrize("mishap", ["removed", "cut", "overwritten"])
def test_a_file_that_someone_spoils_is_made_anew(tmp_path, mishap):
    log, path = opened(tmp_path), tmp_path / "log"
    log.append(Mark(1), b"first")
    path.unlink() if mishap == "removed" else path.write_bytes(b"x" * MIN_BYTES * (mishap != "cut"))
    log.append(Mark(2), b"second")
    assert opened(tmp_path).records_after(0) == [b"second"]


def test_the_stored_sample_is_read_and_a_later_format_is_refused(tmp_path):
    sample = json.loads((FIXTURES / "node-log-v1.json").read_text())
    blocks = [bytes.fromhex(block).ljust(BLOCK_BYTES, b"\0") for block in sample["blocks"]]
    (tmp_path / "log").write_bytes(b"".join(blocks))
    assert opened(tmp_path).latest_mark() == (8, "5c1f0a7e9b3d2c41")
    assert [each.hex() for each in opened(tmp_path).records_after(0)] == sample["records"]
    (tmp_path / "log").write_bytes(wire.with_checksum(b"RKLG\2\0" + bytes(8)))
    with pytest.raises(SetupError, match="format 2"):
        opened(tmp_path).latest_mark()


async def test_a_record_moves_the_mark_also_over_a_restart(one):
    await append(one, 5)
    await append(one, 4)
    one.kill("a")
    await one.start("a")
    report = await one.hello("a")
    assert (report.mark, report.term) == (5, "t")
    assert (await commits(one), await commits(one, after=4)) == ([4, 5], [5])


async def test_another_history_is_refused_and_frees_nothing(one):
    await append(one, 5)
    with pytest.raises(Mismatch):
        await append(one, 6, term="fork", follows=(4, "t"), shipped=6)
    await one.hello("a", mark=9, term="fork", shipped=9)
    for commit in range(6, 20):
        await append(one, commit, term="next", follows=(5, "t"))
    assert await commits(one) == list(range(5, 20))


async def test_a_record_damaged_on_its_way_is_refused(one):
    with pytest.raises(Corrupt):
        await one.client.append("a", wire.Append(1, "t", 0, "", 0, b"no checksum here"))
    assert await commits(one) == []


@pytest.mark.parametrize(("point", "left"), [("written", [1]), ("durable", [1, 2])])
async def test_a_power_cut_in_an_append(nodes, point, left):
    await nodes.start("a", env={"RACKSTORE_CRASH": f"node.log.{point}:2"})
    await append(nodes, 1)
    with pytest.raises(Unreachable):
        await append(nodes, 2)
    assert nodes.kill("a") == -signal.SIGKILL
    await nodes.start("a")
    assert await commits(nodes) == left
    assert (await nodes.hello("a")).mark == left[-1]
