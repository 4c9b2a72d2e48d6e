"""The faults that a node plays out on request."""

import asyncio
import math
import time

import pytest

from services.errors import BadRequest, DiskFull, Mismatch, Unreachable
from services.protocol.wire import Check, Faults, Step
from tests.storagenode.nodes import Chunk, eventually

CHUNK = Chunk()


def pull(target, source):
    return Step(target, 2, inputs=(CHUNK.step(source),))


async def test_a_slow_node_answers_late_until_it_is_restored(one):
    await one.client.set_faults("a", Faults(delay_seconds=0.2))
    started = time.monotonic()
    await one.put("a", Chunk(symbol_bytes=500_000, stamp=2))
    assert time.monotonic() - started >= 0.19
    await one.client.set_faults("a", Faults(delay_seconds=3600))
    held = asyncio.create_task(one.put("a", CHUNK))
    with pytest.raises(Unreachable):
        await one.client.ping("a", 0.1)
    assert not held.done()
    await one.client.set_faults("a", Faults())
    await held
    assert await one.read("a", CHUNK) == CHUNK.data
    for delay in (-1, math.nan, math.inf):
        with pytest.raises(BadRequest):
            await one.client.set_faults("a", Faults(delay_seconds=delay))


async def test_an_island_hears_and_reaches_only_its_own(nodes):
    await nodes.start("a", "b", "c")
    for node in "abc":
        await nodes.put(node, CHUNK)
    # Only b knows of the partition, so a is the way in: it shows b's side of it alone.
    await nodes.client.set_faults("b", Faults(island=["a", "b"]))
    hung = [
        asyncio.create_task(nodes.run(step, 0, 100))
        for step in (CHUNK.step("b"), pull("c", "b"), Step("a", 2, inputs=(pull("b", "c"),)))
    ]
    await eventually(lambda: nodes.metric("b", 'requests_total{route="step"}') == 3)
    assert (await nodes.run(pull("a", "b"), 0, 100))[0] == CHUNK.data
    assert not any(task.done() for task in hung)
    assert nodes.metric("c", "sent_bytes_total") == 0
    await nodes.client.set_faults("b", Faults())
    assert [result for result, _ in await asyncio.gather(*hung)] == [CHUNK.data] * 3


async def test_a_hung_write_ends_when_its_caller_leaves(one):
    await one.client.set_faults("a", Faults(island=[]))
    hung = asyncio.create_task(one.put("a", Chunk(symbol_bytes=500_000)))
    await eventually(lambda: one.metric("a", 'requests_total{route="put"}') == 1)
    hung.cancel()
    await eventually(lambda: one.metric("a", 'failures_total{kind="abandoned"}') == 1)
    await one.client.set_faults("a", Faults())
    assert await one.client.names("a", "", False) == []


async def test_a_full_node_still_reads_deletes_and_takes_the_catalog(one):
    await one.put("a", CHUNK)
    await one.client.set_faults("a", Faults(full=True))
    assert (await one.hello("a", mark=1)).full
    with pytest.raises(DiskFull) as full:
        await one.put("a", Chunk(4))
    assert (full.value.node, full.value.chunk) == ("a", str(Chunk(4).name))
    await one.put("a", Chunk(5))
    assert await one.read("a", CHUNK) == CHUNK.data
    await one.client.delete("a", [str(CHUNK.name)])
    await one.client.set_faults("a", Faults())
    assert not (await one.hello("a")).full
    await one.put("a", Chunk(4))


async def test_a_liar_passes_the_wire_checksum_but_not_the_rebuild(nodes):
    await nodes.start("a", "b")
    await nodes.put("a", CHUNK)
    await nodes.client.set_faults("a", Faults(lie=True))
    assert (await nodes.run(CHUNK.step("a"), 0, 100))[0] != CHUNK.data
    with pytest.raises(Mismatch):
        await nodes.client.rebuild(CHUNK.rebuild(pull("b", "a")))
    assert await nodes.client.names("b", "", False) == []
    assert await nodes.read("a", CHUNK) == CHUNK.data


async def test_corrupt_flips_one_bit_in_as_many_chunks_as_asked(one):
    chunks = [Chunk(segment) for segment in (2, 4, 6, 3)]
    for chunk in chunks:
        await one.put("a", chunk)
    check = Check([chunk.ref for chunk in chunks], read_all=True)
    await one.client.set_faults("a", Faults(corrupt_chunks=2))
    flipped = [
        int.from_bytes(one.path("a", chunk).read_bytes()) ^ int.from_bytes(chunk.head + chunk.data)
        for chunk in chunks
    ]
    assert [bits.bit_count() for bits in flipped] == [1, 1, 0, 0]
    assert len((await one.client.check("a", check)).corrupt) == 2
    await one.client.set_faults("a", Faults(corrupt_chunks=10**9))
    assert len((await one.client.check("a", check)).corrupt) == 2
