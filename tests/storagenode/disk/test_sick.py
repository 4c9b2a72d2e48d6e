"""Sick disks: a verdict for each chunk, and a steady fault that names its cause."""

import asyncio
import errno
import os
import resource
import signal
import time
from functools import partial
from types import SimpleNamespace

import pytest

from services.errors import Corrupt, NodeError
from services.protocol import wire
from storagenode.disk import health, probe
from storagenode.disk.health import Health, Trial
from tests.storagenode.nodes import Chunk
from tests.support.disks import SmallDisk, obey_file_modes, with_mode

CHUNK = Chunk()


def hurried():
    obey_file_modes()
    health.RECOVERY_SECONDS, probe.PROBE_SECONDS = 0.2, 0


@pytest.fixture
async def one(nodes):
    await nodes.start("a", prepare=hurried)
    await nodes.put("a", CHUNK)
    return nodes


async def recovery(nodes):
    await nodes.report_when("a", lambda report: not report.fault)
    await nodes.put("a", Chunk(slot=9))


async def test_each_bad_file_gets_a_verdict_and_nothing_moves(one):
    spoilers = {
        "Permission denied": lambda path: path.touch(0),
        "Is a directory": lambda path: path.mkdir(),
        "Too many levels of symbolic links": lambda path: path.symlink_to(path),
        "Illegal seek": os.mkfifo,
    }
    bad = [Chunk(slot=slot + 1) for slot in range(len(spoilers))]
    for chunk, (cause, spoil) in zip(bad, spoilers.items(), strict=True):
        spoil(one.path("a", chunk))
        with pytest.raises(Corrupt, match=cause):
            await one.read("a", chunk)
        with pytest.raises(Corrupt, match=cause):
            await one.run(chunk.step("a"), 0, 10)
        assert ("cannot read" in (await one.hello("a")).fault) == (chunk in bad[2:])
    absent, names = Chunk(4), [chunk.ref.name for chunk in bad]
    refs = [chunk.ref for chunk in (*bad, absent, CHUNK)]
    checked = await one.client.check("a", wire.Check(refs, read_all=True))
    assert checked == wire.Checked([absent.ref.name], names, len(CHUNK.data))
    described = await one.client.describe("a", [ref.name for ref in refs])
    assert described == [wire.Description(CHUNK.ref.name, CHUNK.head)]
    assert await one.client.names("a", "", False) == [CHUNK.ref.name, *names]
    await one.client.delete("a", names)
    assert await one.client.names("a", "", False) == [CHUNK.ref.name]
    await recovery(one)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
async def test_a_process_out_of_files_blames_neither_chunk_nor_disk(one):
    pid = one.processes["a"].pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    for request in (
        one.read("a", CHUNK),
        one.put("a", Chunk(4)),
        one.client.check("a", wire.Check([CHUNK.ref], True)),
        one.client.describe("a", [CHUNK.ref.name]),
        one.client.names("a", "", False),
    ):
        with pytest.raises(NodeError, match="Too many open files") as failure:
            await request
        assert failure.value.kind == "failed"
    assert (await one.hello("a")).fault == ""


@pytest.mark.parametrize("mode", [0, 0o500, 0o300, 0o600])
async def test_a_directory_that_cannot_be_used_is_a_fault_at_the_next_hello(one, mode):
    folder, disk = one.folder / "a", (await one.hello("a")).disk
    for path in (one.path("a", CHUNK).parent, folder / "chunks", folder / "catalog", folder):
        with with_mode(mode, path):
            report = await one.hello("a")
            assert str(path) in report.fault
            assert report.fault.endswith("Permission denied")
            assert report.disk == disk
            if mode & 0o100:
                assert await one.read("a", CHUNK) == CHUNK.data
        await recovery(one)


async def test_a_listing_never_leaves_out_a_directory_and_a_delete_does_what_it_can(one):
    other = Chunk(4096)
    await one.put("a", other)
    directory = one.path("a", CHUNK).parent
    with with_mode(0, directory):
        with pytest.raises(NodeError, match=f"cannot list {directory}: Permission denied"):
            await one.client.names("a", "", False)
        with pytest.raises(NodeError, match=f"cannot delete {directory}.*Permission denied"):
            await one.client.delete("a", [CHUNK.ref.name, other.ref.name])
    assert await one.client.names("a", "", False) == [CHUNK.ref.name]
    await recovery(one)


async def test_a_file_in_the_place_of_a_directory_of_chunks(one):
    chunk = Chunk(4096)
    one.path("a", chunk).parent.touch()
    with pytest.raises(Corrupt, match="Not a directory"):
        await one.read("a", chunk)
    with pytest.raises(NodeError, match="Not a directory"):
        await one.client.names("a", "", False)
    assert "Not a directory" in (await one.hello("a")).fault
    one.path("a", chunk).parent.unlink()
    await recovery(one)


async def test_a_read_only_disk_keeps_its_mark_and_serves_also_after_a_start(nodes):
    with SmallDisk(nodes.folder / "a", 1 << 20) as disk:
        await nodes.start("a", prepare=hurried)
        await nodes.put("a", CHUNK)
        boot = (await nodes.hello("a", mark=3)).boot
        nodes.stop("a")
        disk.remount("ro")
        await nodes.start("a", prepare=hurried)
        for _ in range(2):
            report = await nodes.hello("a", mark=4)
            assert (report.mark, report.resumes) == (3, boot)
            assert report.fault.endswith("Read-only file system")
            assert nodes.metric("a", "disk_fault") == 1
            assert await nodes.read("a", CHUNK) == CHUNK.data
            with pytest.raises(NodeError, match="Read-only file system"):
                await nodes.put("a", Chunk(4))
            disk.remount("rw")
            await recovery(nodes)
            disk.remount("ro")


def _calls_fail_while(flag, call, how):
    hurried()
    probe.WAIT_SECONDS, probe.HUNG_SECONDS = 0.2, 1
    real = getattr(os, call)

    def failing(*arguments, **options):
        while os.access(flag, os.F_OK):  # not `stat`, which may be the call
            if how == "EIO":
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            time.sleep(0.02)
        return real(*arguments, **options)

    setattr(os, call, failing)


@pytest.mark.skipif(not hasattr(os, "fdatasync"), reason="watches Linux's system calls")
@pytest.mark.parametrize(
    ("call", "how", "cause"),
    [
        ("fdatasync", "EIO", "mark: Input/output error"),
        ("pwrite", "EIO", "mark: Input/output error"),
        ("fdatasync", "hang", "has not answered"),
        ("stat", "hang", "has not answered"),
    ],
)
async def test_an_idle_node_finds_a_disk_that_fails_or_hangs(nodes, call, how, cause):
    flag = nodes.folder / "flag"
    await nodes.start("a", prepare=partial(_calls_fail_while, flag, call, how))
    before = await nodes.hello("a")
    flag.touch()
    await nodes.report_when("a", lambda report: cause in report.fault)
    report = await nodes.hello("a", mark=1)
    assert (report.mark, report.disk) == (0, before.disk)
    flag.unlink()
    await recovery(nodes)
    assert (await nodes.hello("a")).disk == before.disk


@pytest.mark.parametrize("call", ["writev", "fsync"])
async def test_a_failed_write_is_a_fault_until_such_a_write_works(nodes, call):
    flag = nodes.folder / "flag"
    await nodes.start("a", prepare=partial(_calls_fail_while, flag, call, "EIO"))
    flag.touch()
    with pytest.raises(NodeError, match="Input/output error"):
        await nodes.put("a", CHUNK)
    causes = set()
    for mark in range(1, 8):
        causes.add((await nodes.hello("a", mark=mark)).fault)
        await asyncio.sleep(0.1)
    assert causes == {f"cannot write {nodes.path('a', CHUNK)}: Input/output error"}
    flag.unlink()
    report = await nodes.report_when("a", lambda report: not report.fault)
    assert report.used_bytes == 0
    assert not list((nodes.folder / "a" / "chunks").iterdir())


async def test_a_node_that_was_held_up_blames_no_disk(nodes):
    flag = nodes.folder / "flag"
    await nodes.start("a", prepare=partial(_calls_fail_while, flag, "pwrite", "hang"))
    flag.touch()
    hello = asyncio.create_task(nodes.hello("a"))
    await asyncio.sleep(0.1)
    os.kill(nodes.processes["a"].pid, signal.SIGSTOP)
    await asyncio.sleep(1.2)
    os.kill(nodes.processes["a"].pid, signal.SIGCONT)
    assert (await hello).fault == ""


def test_a_fault_that_comes_and_goes_stays_until_it_has_been_gone_for_a_while():
    now, broken = 0, True

    def run():
        if broken:
            raise OSError(errno.EIO, "it broke")

    state = Health(SimpleNamespace(monotonic=lambda: now))
    state.attempt(Trial("name", "write", "/path", run))
    for now in range(1, 30):
        broken = now in (4, 9, 14)
        state.retry()
        assert state.fault == ("cannot write /path: it broke" if now < 20 else ""), now
