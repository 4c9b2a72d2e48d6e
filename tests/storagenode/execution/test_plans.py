"""Steps and rebuilds among real nodes, with every byte accounted for."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from rackcodes.gf.field import MUL
from rackcodes.gf.fingerprint import fingerprint
from services.errors import Absent, BadRequest, DiskFull, Mismatch, Unreachable
from services.protocol import wire
from services.protocol.chunk import PIECE_BYTES
from services.protocol.wire import Step
from storagenode.api import transfers
from storagenode.execution import rebuild
from tests.storagenode.nodes import Chunk, eventually, flows

SIZE = 4 * PIECE_BYTES + 123
A, B = Chunk(slot=0, symbol_bytes=SIZE), Chunk(slot=1, symbol_bytes=SIZE)


def combine(matrix, symbols):
    """The product by table look-up, which shares nothing with the kernel."""
    rows = np.frombuffer(matrix, np.uint8).reshape(-1, len(symbols))
    columns = [np.frombuffer(symbol, np.uint8) for symbol in symbols]
    terms = [[MUL[c][column] for c, column in zip(row, columns, strict=True)] for row in rows]
    return [np.bitwise_xor.reduce(row).tobytes() for row in terms]


def chunk_of(slot, symbols):
    return Chunk(slot=slot, alpha=len(symbols), symbol_bytes=SIZE, content=b"".join(symbols))


# b mixes its own chunk with a's second symbol, and c mixes the result again.
AT_B = Step("b", 2, B.ref, (1, 0), (Step("a", 1, A.ref, (1,)),), bytes([3, 0, 7, 1, 200, 1]))
AT_C = Step("c", 2, inputs=(AT_B,), matrix=bytes([1, 2, 3, 4]))
MIXED = combine(AT_B.matrix, [B.symbols[1], B.symbols[0], A.symbols[1]])
LOST = chunk_of(2, combine(AT_C.matrix, MIXED))


@pytest.fixture
async def three(nodes):
    await nodes.start("a", "b", "c")
    await nodes.put("a", A)
    await nodes.put("b", B)
    return nodes


async def test_a_step_pulls_through_other_nodes(three):
    for start, stop, read in ((0, SIZE, SIZE), (10, 20, PIECE_BYTES), (SIZE - 1, SIZE, 123)):
        result, tally = await three.run(AT_C, start, stop)
        assert result == b"".join(symbol[start:stop] for symbol in LOST.symbols)
        size = stop - start
        assert flows(tally) == {("a", "b"): size, ("b", "c"): 2 * size, ("c", ""): 2 * size}
        assert tally.disk_read_bytes == 3 * read


async def test_steps_on_one_node_move_nothing_and_wide_ones_are_right(three):
    matrix = bytes(range(1, 37))
    step = Step("a", 9, A.ref, (0,), (A.step("a"), Step("a", 1, A.ref, (1,))), matrix)
    result, tally = await three.run(step, 0, SIZE)
    assert result == b"".join(combine(matrix, [A.symbols[i] for i in (0, 0, 1, 1)]))
    assert flows(tally) == {("a", ""): 9 * SIZE}


async def test_a_plan_may_be_as_deep_as_the_limit_and_no_deeper(three):
    step = A.step("a")
    for depth in range(1, wire.MAX_PLAN_DEPTH):
        step = Step("ab"[depth % 2], 2, inputs=(step,))
    result, tally = await three.run(step, 0, 5)
    assert result == A.data[:5] + A.data[SIZE : SIZE + 5]
    assert flows(tally) == {("a", "b"): 320, ("b", "a"): 310, ("b", ""): 10}
    with pytest.raises(BadRequest, match="deep"):
        await three.run(Step("a", 2, inputs=(step,)), 0, 5)


async def test_a_rebuilt_chunk_is_the_one_that_would_have_been_put(three):
    lost = replace(LOST, note=b"a note")
    rebuilt = await three.client.rebuild(lost.rebuild(AT_C))
    assert three.path("c", lost).read_bytes() == lost.head + lost.data
    assert (rebuilt.checksum, rebuilt.disk) == (lost.ref.checksum, (await three.hello("c")).disk)
    assert flows(rebuilt.tally) == {("a", "b"): SIZE, ("b", "c"): 2 * SIZE}
    assert rebuilt.tally.disk_read_bytes == 3 * SIZE
    await three.client.rebuild(lost.rebuild(AT_C))
    assert (await three.hello("c")).used_bytes == len(lost.head + lost.data)


async def test_a_rebuild_by_transfer_keeps_the_order_of_its_symbols(three):
    lost = chunk_of(5, [A.symbols[1], *B.symbols, A.symbols[0]])
    step = Step("a", 4, A.ref, (1,), (B.step("b"), Step("a", 1, A.ref, (0,))))
    rebuilt = await three.client.rebuild(lost.rebuild(step, slice_bytes=2 * PIECE_BYTES))
    assert await three.read("a", lost) == lost.data
    assert flows(rebuilt.tally) == {("b", "a"): 2 * SIZE}


async def test_a_result_is_kept_only_if_it_is_right_and_wanted(three):
    prints = b"".join(map(fingerprint, LOST.symbols))
    wrong = changed(AT_C, matrix=bytes([1, 2, 3, 5]))
    for proof in ({}, {"checksum": None, "fingerprints": prints}):
        with pytest.raises(Mismatch) as mismatch:
            await three.client.rebuild(LOST.rebuild(wrong, **proof))
        assert flows(mismatch.value.tally) == {("a", "b"): SIZE, ("b", "c"): 2 * SIZE}
        await three.client.rebuild(LOST.rebuild(AT_C, keep=False, **proof))
        assert await three.client.names("c", "", False) == []
    rebuilt = await three.client.rebuild(LOST.rebuild(AT_C, checksum=None, fingerprints=prints))
    assert rebuilt.checksum == LOST.ref.checksum
    assert await three.read("c", LOST) == LOST.data


@pytest.mark.parametrize("together", [True, False])
async def test_a_shared_step_runs_once_for_all_its_takers(three, together):
    shared = changed(AT_B, shared_id=1, uses=2)
    first, second = chunk_of(3, MIXED), LOST
    rebuilds = [
        three.client.rebuild(first.rebuild(shared)),
        three.client.rebuild(second.rebuild(changed(AT_C, inputs=(shared,)))),
    ]
    done = await asyncio.gather(*rebuilds) if together else [await each for each in rebuilds]
    tally = done[0].tally
    tally.add(done[1].tally)
    assert flows(tally) == {("a", "b"): SIZE, ("b", "c"): 2 * SIZE}
    assert tally.disk_read_bytes == 3 * SIZE
    assert three.metric("a", "sent_bytes_total") == SIZE
    assert three.metric("b", "shared_bytes") == 0
    assert (await three.read("b", first), await three.read("c", second)) == (first.data, LOST.data)


async def test_results_are_shared_only_within_a_job_and_until_the_last_taker(three):
    shared = A.step("a", shared_id=1, uses=2)
    jobs = ["x", "y", "x", "x", "y"]
    reads = [(await three.run(shared, 0, SIZE, job))[1].disk_read_bytes for job in jobs]
    assert reads == [2 * SIZE, 2 * SIZE, 0, 2 * SIZE, 0]


async def test_a_failure_names_the_helper_and_tells_what_had_moved(three):
    absent = Chunk(slot=9, symbol_bytes=SIZE)
    await three.client.set_faults("c", wire.Faults(delay_seconds=600))
    inner = Step("b", 4, inputs=(A.step("a"), absent.step("c")))
    running = asyncio.create_task(three.run(Step("a", 4, inputs=(inner,)), 0, 100))
    await eventually(lambda: three.metric("a", "sent_bytes_total") == 200)
    await three.client.ping("b", 30)
    await three.client.set_faults("c", wire.Faults())
    with pytest.raises(Absent) as failure:
        await running
    assert (failure.value.node, failure.value.chunk) == ("c", str(absent.name))
    assert flows(failure.value.tally) == {("a", "b"): 200}
    assert failure.value.tally.disk_read_bytes == 2 * PIECE_BYTES


async def test_a_dead_helper_stops_its_siblings(three):
    three.kill("a")
    await three.client.set_faults("b", wire.Faults(delay_seconds=600))
    with pytest.raises(Unreachable) as failure:
        await three.run(Step("c", 4, inputs=(B.step("b"), A.step("a"))), 0, SIZE)
    assert failure.value.node == "a"


async def test_work_is_abandoned_all_the_way_down_when_the_caller_leaves(three):
    await three.client.set_faults("a", wire.Faults(delay_seconds=600))
    step = changed(AT_C, inputs=(changed(AT_B, shared_id=1, uses=2),))
    running = asyncio.create_task(three.client.rebuild(LOST.rebuild(step)))
    await eventually(lambda: three.metric("a", 'requests_total{route="step"}') == 3)
    running.cancel()
    await eventually(lambda: three.metric("a", 'failures_total{kind="abandoned"}') == 3)
    assert three.metric("b", "shared_bytes") == 0
    assert await three.client.names("c", "", False) == []


async def test_bad_requests_are_refused_before_any_work(three):
    for request in (
        LOST.rebuild(AT_C, checksum=None),
        LOST.rebuild(AT_C, fingerprints=bytes(64)),
        LOST.rebuild(changed(AT_C, inputs=(changed(AT_B, matrix=b"short"),))),
    ):
        with pytest.raises(BadRequest):
            await three.client.rebuild(request)
    await three.client.set_faults("c", wire.Faults(full=True))
    with pytest.raises(DiskFull):
        await three.client.rebuild(LOST.rebuild(AT_C))
    assert three.metric("b", 'requests_total{route="step"}') == 0
    for step, stop in ((A.step("a"), SIZE + 1), (Step("a", 1, A.ref, (2,)), 1)):
        with pytest.raises(BadRequest, match="outside the chunk"):
            await three.run(step, 0, stop)


def _tiny_budgets():
    rebuild.REBUILD_MEMORY_BYTES = transfers.PUT_MEMORY_BYTES = 1


async def test_nodes_short_of_memory_rebuild_from_each_other(nodes):
    await nodes.start("a", "b", prepare=_tiny_budgets)
    await asyncio.gather(nodes.put("a", A), nodes.put("b", B))
    work = []
    for stamp in range(2, 6):
        for chunk, source, target in ((A, "a", "b"), (B, "b", "a")):
            step = Step(target, 2, inputs=(chunk.step(source),))
            work.append(nodes.client.rebuild(replace(chunk, stamp=stamp).rebuild(step)))
            work.append(nodes.put(source, replace(chunk, stamp=stamp)))
    await asyncio.gather(*work)
    assert [len(await nodes.client.names(node, "", False)) for node in "ab"] == [9, 9]
