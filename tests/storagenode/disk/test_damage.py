"""Damage on disk is found, never served, and kept for inspection."""

import errno
import math
import os
import time
from dataclasses import replace

import pytest

from services.errors import Absent, Corrupt, NodeError
from services.protocol import wire
from services.protocol.chunk import PIECE_BYTES
from storagenode.folder import quarantine
from storagenode.folder.mark import NEW_MARK
from tests.storagenode.nodes import Chunk

SHAPE = Chunk(symbol_bytes=PIECE_BYTES + 10)


def flip(at):
    def damage(content):
        flipped = bytearray(content)
        flipped[at] ^= 0x10
        return flipped

    return damage


def other(**changes):
    return lambda _: replace(SHAPE, **changes).head + replace(SHAPE, **changes).data


DAMAGE = {
    "flip in the magic": flip(0),
    "flip in a length": flip(58),
    "flip in the sums": flip(70),
    "cut": lambda content: content[:-1],
    "cut in the head": lambda content: content[:70],
    "emptied": lambda content: b"",
    "added": lambda content: content + b"\0",
    "swapped with another slot": other(slot=1),
    "swapped with another segment": other(segment=4),
    "swapped with another store": other(store="00" * 16),
    "flip in a symbol": flip(-1),
}


@pytest.mark.parametrize("finder", ["read", "step", "check"])
async def test_damage_is_found_and_quarantined(one, finder):
    for stamp, (what, damage) in enumerate(DAMAGE.items()):
        chunk = replace(SHAPE, stamp=stamp)
        await one.put("a", chunk)
        damaged = damage(chunk.head + chunk.data)
        one.path("a", chunk).write_bytes(damaged)
        if finder == "check":
            checked = await one.client.check("a", wire.Check([chunk.ref], True))
            assert checked.corrupt == [str(chunk.name)], what
        else:
            step = one.run(chunk.step("a"), 0, chunk.symbol_bytes) if finder == "step" else None
            with pytest.raises(Corrupt) as corrupt:
                await (step or one.read("a", chunk))
            assert (corrupt.value.node, corrupt.value.chunk) == ("a", str(chunk.name)), what
        assert (one.folder / "a" / "quarantine" / str(chunk.name)).read_bytes() == damaged
        with pytest.raises(Absent):
            await one.read("a", chunk)
    assert one.metric("a", "corrupt_chunks_total") == len(DAMAGE)


async def test_only_a_full_check_or_a_read_of_it_finds_a_damaged_piece(one):
    sound, absent = replace(SHAPE, slot=1), replace(SHAPE, slot=2)
    await one.put("a", SHAPE)
    await one.put("a", sound)
    one.path("a", SHAPE).write_bytes(flip(-1)(SHAPE.head + SHAPE.data))
    into = memoryview(bytearray(len(SHAPE.data) - 10))
    await one.client.read("a", SHAPE.ref, [(0, into)])
    assert into == SHAPE.data[:-10]
    refs = [SHAPE.ref, sound.ref, absent.ref]
    quick = await one.client.check("a", wire.Check(refs, read_all=False))
    assert quick == wire.Checked([absent.ref.name], [], 0)
    full = await one.client.check("a", wire.Check(refs, read_all=True))
    assert full == wire.Checked([absent.ref.name], [SHAPE.ref.name], len(sound.data))


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="cannot empty the page cache")
async def test_a_chunk_that_is_not_cached_is_read_and_checked(one):
    chunk = Chunk(alpha=3, symbol_bytes=900_001)
    await one.put("a", chunk)
    with one.path("a", chunk).open("rb") as file:
        for cached_bytes in (0, 1 << 20):
            os.posix_fadvise(file.fileno(), cached_bytes, 0, os.POSIX_FADV_DONTNEED)
            assert await one.read("a", chunk) == chunk.data
    checked = await one.client.check("a", wire.Check([chunk.ref], True))
    assert checked == wire.Checked([], [], len(chunk.data))


def _reads_fail():
    """Reading a chunk fails with EIO if its length is even, and with ENOMEM if it is odd."""
    read = os.preadv

    def preadv(file, *arguments):
        size = os.fstat(file).st_size
        if size == len(NEW_MARK) or size < 200:  # the mark and the identity
            return read(file, *arguments)
        number = errno.ENOMEM if size % 2 else errno.EIO
        raise OSError(number, os.strerror(number))

    os.preadv = preadv


async def test_io_errors_move_nothing_and_those_of_the_process_give_no_verdict(nodes):
    await nodes.start("a", prepare=_reads_fail)
    for note, kind in ((b"", "corrupt"), (b"x", "failed")):
        chunk = Chunk(stamp=len(note), note=note)
        await nodes.put("a", chunk)
        with pytest.raises(NodeError, match="cannot read") as failure:
            await nodes.read("a", chunk)
        assert (failure.value.kind, failure.value.chunk) == (kind, str(chunk.name))
        assert nodes.path("a", chunk).read_bytes() == chunk.head + chunk.data
    with pytest.raises(NodeError, match="Input/output error"):
        await nodes.put("a", Chunk(stamp=2))  # It could not be read back.


async def test_a_sound_chunk_that_the_caller_does_not_expect_stays(one):
    await one.put("a", SHAPE)
    believed = replace(SHAPE, content=bytes(len(SHAPE.data)))
    for read_all in (False, True):
        checked = await one.client.check("a", wire.Check([believed.ref], read_all))
        assert checked.corrupt == [SHAPE.ref.name]
    for request in (one.read("a", believed), one.run(believed.step("a"), 0, 10)):
        with pytest.raises(Corrupt, match="not the one that was recorded"):
            await request
    assert await one.read("a", SHAPE) == SHAPE.data
    assert not (one.folder / "a" / "quarantine").exists()


@pytest.mark.parametrize(("limit", "value"), [("KEPT_CHUNKS", 3), ("KEPT_BYTES", 35)])
async def test_quarantine_holds_all_for_a_time_and_then_the_latest(
    nodes, monkeypatch, limit, value
):
    monkeypatch.setattr(quarantine, limit, value)
    folder, names = nodes.open_folder("a"), [Chunk(stamp=stamp).name for stamp in range(6)]
    held = folder.path / "quarantine"
    for name in names:
        folder.chunks.write(name, [bytes(10)])
        folder.chunks.set_aside(name, folder.quarantine)
    os.utime(held / str(names[0]), (0, 0))
    folder.quarantine.trim(before=time.time() - quarantine.HOLD_SECONDS)
    assert sorted(os.listdir(held)) == [str(name) for name in names[1:]]
    folder.quarantine.trim(before=math.inf)
    assert sorted(os.listdir(held)) == [str(name) for name in names[3:]]
