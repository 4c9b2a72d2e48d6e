"""Writing, reading, listing and deleting chunks on a real node."""

import asyncio
import random
from dataclasses import replace

import pytest

from services.errors import Absent, BadRequest, Corrupt
from services.protocol import wire
from services.protocol.chunk import PIECE_BYTES
from tests.storagenode.nodes import Chunk, flows

LARGE = Chunk(alpha=3, symbol_bytes=2 * PIECE_BYTES + 1000)


@pytest.mark.parametrize("catalog", [False, True])
async def test_chunks_of_every_shape_are_stored_as_sent_and_read_back(one, catalog):
    sizes = [1, PIECE_BYTES - 1, PIECE_BYTES, PIECE_BYTES + 1, 2_500_000]
    shapes = [(alpha, size) for alpha in (1, 2) for size in sizes] + [(300, 7)]
    disk = (await one.hello("a")).disk
    for number, (alpha, size) in enumerate(shapes):
        chunk = Chunk(4096 * number + catalog, alpha=alpha, symbol_bytes=size, note=b"n" * number)
        assert await one.put("a", chunk) == disk
        assert one.path("a", chunk).read_bytes() == chunk.head + chunk.data
        assert await one.read("a", chunk) == chunk.data


async def test_spans_read_exactly_the_pieces_that_they_touch(one):
    await one.put("a", LARGE)
    size, drawn = LARGE.symbol_bytes, random.Random(1)
    pieces = [
        range(s * size + at, s * size + min(size, at + PIECE_BYTES))
        for s in range(LARGE.alpha)
        for at in range(0, size, PIECE_BYTES)
    ]
    edges = sorted({min(max(0, p.start + d), 3 * size) for p in pieces for d in (-1, 0, 1, len(p))})
    cases = [[(p.start, p.stop)] for p in pieces]
    cases += [[sorted(drawn.choices(edges, k=2)) for _ in range(1 + n % 4)] for n in range(150)]
    for case in cases:
        spans = [(start, memoryview(bytearray(stop - start))) for start, stop in case]
        tally = await one.client.read("a", LARGE.ref, spans)
        assert [into for _, into in spans] == [LARGE.data[start:stop] for start, stop in case]
        touched = [p for p in pieces if any(max(a, p.start) < min(b, p.stop) for a, b in case)]
        assert tally.disk_read_bytes == sum(map(len, touched))
        assert flows(tally) == {("a", ""): sum(stop - start for start, stop in case)}


async def test_more_spans_than_one_request_holds(one):
    await one.put("a", LARGE)
    spans = [(at * 300, memoryview(bytearray(2))) for at in range(wire.MAX_SPANS + 5)]
    await one.client.read("a", LARGE.ref, spans)
    assert all(into == LARGE.data[at : at + 2] for at, into in spans)


async def test_bad_reads_are_told_apart_and_change_nothing(one):
    chunk = Chunk()
    with pytest.raises(Absent) as absent:
        await one.read("a", chunk)
    assert (absent.value.node, absent.value.chunk) == ("a", str(chunk.name))
    await one.put("a", chunk)
    with pytest.raises(BadRequest, match="past the 200 bytes"):
        await one.client.read("a", chunk.ref, [(199, memoryview(bytearray(2)))])
    path, known = f"/v1/chunks/{chunk.name}", f"checksum={chunk.ref.checksum.hex()}"
    too_many = ",".join(["0:1"] * (wire.MAX_SPANS + 1))
    for spans in ("", "1", "-1:2", "0:1,", "a:b", "0:9999999999", too_many):
        assert one.http("a", "GET", f"{path}?{known}&spans={spans}").status_code == 400
    for query in ("spans=0:1", "checksum=12&spans=0:1"):
        assert one.http("a", "GET", f"{path}?{query}").status_code == 400
    assert one.http("a", "GET", f"/v1/chunks/..%2Fmark?{known}&spans=0:1").status_code == 400
    escaped = one.http("a", "GET", f"{path}?{known}&spans=5%3A1%2C0%3A1")
    assert escaped.content == chunk.data[5:6] + chunk.data[:1]


async def test_a_chunk_that_arrives_wrong_is_not_stored(one):
    whole = LARGE.head + LARGE.data
    others = [replace(LARGE, slot=1), replace(LARGE, segment=4), replace(LARGE, store="00" * 16)]
    bodies = [b"", whole[:30], whole[:90], whole[:-1], whole + b"\0"]
    bodies += [other.head + other.data for other in others]
    bodies += [whole[:at] + bytes([whole[at] ^ 1]) + whole[at:][1:] for at in (40, 200_000, -1)]
    for body in bodies:
        with pytest.raises(Corrupt):
            await one.client.put("a", LARGE.name, [body])
    assert not list((one.folder / "a" / "chunks").iterdir())


async def test_a_put_may_be_repeated_but_not_changed(one):
    assert len(set(await asyncio.gather(*[one.put("a", LARGE) for _ in range(6)]))) == 1
    with pytest.raises(BadRequest, match="other content"):
        await one.put("a", replace(LARGE, content=bytes(len(LARGE.data))))
    assert await one.read("a", LARGE) == LARGE.data
    assert (await one.hello("a")).used_bytes == len(LARGE.head + LARGE.data)
    assert not (one.folder / "a" / "quarantine").exists()


async def test_listing_is_in_order_in_pages_and_keeps_the_catalog_apart(one):
    chunks = [Chunk(s, slot) for s in (2**40, 8192, 4094, 2, 7, 4097) for slot in (10, 2)]
    await asyncio.gather(*[one.put("a", chunk) for chunk in chunks])
    directory = one.path("a", Chunk(8192)).parent
    (directory / "notes.txt").touch()
    for catalog in (False, True):
        names = sorted(str(chunk.name) for chunk in chunks if chunk.segment % 2 == catalog)
        for at, after in enumerate(["", *names]):
            assert await one.client.names("a", after, catalog) == names[at:]
    for stamp in range(2, wire.MAX_NAMES + 2):
        (directory / str(Chunk(8192, stamp=stamp).name)).touch()
    page = await one.client.names("a", "", False)
    assert len(page) == wire.MAX_NAMES
    assert len(await one.client.names("a", page[-1], False)) == 8


async def test_deleting_frees_space_and_directories(one):
    kept, gone = Chunk(2), [Chunk(4), Chunk(4096), Chunk(3)]
    for chunk in (kept, *gone):
        await one.put("a", chunk)
    with pytest.raises(BadRequest):
        await one.client.delete("a", [str(kept.name), "../mark"])
    for _ in range(2):
        await one.client.delete("a", [str(chunk.name) for chunk in gone])
    files = {path for top in ("chunks", "catalog") for path in (one.folder / "a" / top).rglob("*")}
    assert files == {one.path("a", kept), one.path("a", kept).parent}
    assert (await one.hello("a")).used_bytes == len(kept.head + kept.data)


async def test_writers_do_not_lose_a_directory_that_others_empty(one):
    async def churn(slot):
        for stamp in range(25):
            chunk = Chunk(slot=slot, stamp=stamp)
            await one.put("a", chunk)
            assert await one.read("a", chunk) == chunk.data
            await one.client.delete("a", [str(chunk.name)])

    await asyncio.gather(*map(churn, range(3)))
    assert not list((one.folder / "a" / "chunks").iterdir())
    assert (await one.hello("a")).used_bytes == 0


async def test_describe_gives_sound_heads_only_and_moves_nothing(one):
    sound, damaged, absent = Chunk(3, note=b"x" * 5000), Chunk(5), Chunk(7)
    await one.put("a", sound)
    one.path("a", damaged).write_bytes(b"?" + damaged.head[1:] + damaged.data)
    found = await one.client.describe("a", [str(c.name) for c in (damaged, sound, absent)])
    assert found == [wire.Description(str(sound.name), sound.head)]
    assert one.path("a", damaged).exists()
