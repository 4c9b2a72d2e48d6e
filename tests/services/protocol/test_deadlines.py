"""Many time limits on one timer."""

import asyncio

import pytest

from services.protocol.deadlines import Deadlines
from tests.storagenode.test_node import simulated


@simulated
async def test_each_wait_ends_at_its_own_time():
    deadlines, loop = Deadlines(), asyncio.get_running_loop()
    began = loop.time()

    async def outcome(start, needed, allowed):
        await asyncio.sleep(start)
        try:
            result = await deadlines.wait(asyncio.sleep(needed, "done"), allowed)
        except TimeoutError:
            result = "late"
        assert not asyncio.current_task().cancelling()
        return result, round(loop.time() - began)

    waits = (0, 99, 30), (1, 99, 2), (0, 1, 2), (5, 27, 30), (5, 99, 30), (50, 9, 1)
    assert await asyncio.gather(*(outcome(*wait) for wait in waits)) == [
        ("late", 30),
        ("late", 3),
        ("done", 1),
        ("done", 32),
        ("late", 35),
        ("late", 51),
    ]


@pytest.mark.parametrize("seconds", [1, 2])
@simulated
async def test_a_callers_own_cancellation_stays_one(seconds):
    async def slow_to_stop():
        try:
            await asyncio.sleep(9)
        finally:
            await asyncio.sleep(9)

    task = asyncio.create_task(Deadlines().wait(slow_to_stop(), seconds))
    await asyncio.sleep(1.5)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


def test_the_limits_hold_in_one_event_loop_after_another():
    deadlines = Deadlines()
    asyncio.run(deadlines.wait(asyncio.sleep(0), 0.05))
    with pytest.raises(TimeoutError):
        asyncio.run(deadlines.wait(asyncio.sleep(60), 0.05))
