"""Results of shared steps: bounded, and kept only while someone may come for them."""

import asyncio

from services.errors import Absent
from services.traffic import Tally
from storagenode.execution.shared import SharedResults
from tests.storagenode.nodes import eventually


async def settle():
    for _ in range(5):
        await asyncio.sleep(0)


class Work:
    def __init__(self, results):
        self.results, self.runs, self.error = results, 0, None
        self.may_finish = asyncio.Event()
        self.may_finish.set()

    async def take(self, key, size_bytes=10):
        """Returns the disk bytes that this taker is charged."""
        tally = Tally()
        assert await self.results.take(key, 3, size_bytes, self._compute, tally) == [b"result"]
        return tally.disk_read_bytes

    async def _compute(self, tally):
        self.runs += 1
        tally.disk_read_bytes += 1
        await self.may_finish.wait()
        if self.error:
            raise self.error
        return [b"result"]


async def test_the_oldest_result_makes_room_and_one_too_large_is_not_kept():
    work = Work(SharedResults(limit_bytes=25))
    assert [await work.take(key) for key in "abcbca"] == [1, 1, 1, 0, 0, 1]
    assert [await work.take("large", 26) for _ in range(2)] == [1, 1]
    assert work.results.held_bytes == 20


async def test_a_result_that_nobody_comes_for_expires():
    work = Work(SharedResults(keep_seconds=0.01))
    await work.take("a")
    assert work.results.held_bytes == 10
    await eventually(lambda: work.results.held_bytes == 0)
    assert await work.take("a") == 1


async def test_a_step_goes_on_while_any_taker_waits():
    work = Work(SharedResults())
    work.may_finish.clear()
    first, second = (asyncio.create_task(work.take("a")) for _ in range(2))
    await settle()
    first.cancel()
    await settle()
    work.may_finish.set()
    assert (await second, work.runs) == (1, 1)


async def test_a_failure_reaches_those_waiting_and_is_not_kept():
    work = Work(SharedResults())
    work.error = Absent("gone")
    failures = await asyncio.gather(work.take("a"), work.take("a"), return_exceptions=True)
    assert (failures, work.runs) == ([work.error] * 2, 1)
    work.error = None
    assert await work.take("a") == 1
