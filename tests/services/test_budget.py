"""The memory budget: never exceeded, fair, and whole again whatever its takers do."""

import asyncio
import random

from services.budget import Budget


async def queued(budget, size, take=Budget.take):
    task = asyncio.create_task(take(budget, size))
    await asyncio.sleep(0)
    return task


async def test_a_small_request_does_not_overtake_a_large_one():
    budget = Budget(100)
    held = [await budget.take(40), await budget.take(40)]
    large, small = await queued(budget, 50), await queued(budget, 5)
    assert (budget.waiting, budget.used_bytes, budget.take_spare(1)) == (2, 80, None)
    held[0].release()
    await asyncio.gather(large, small)
    assert (budget.waiting, budget.used_bytes) == (0, 95)


async def test_spare_grants_cannot_starve_a_request_of_any_size():
    budget = Budget(100)
    assert budget.take_spare(50)
    assert budget.take_spare(1) is None
    assert (await queued(budget, 10_000)).done()


async def test_a_grant_is_given_back_once():
    budget = Budget(100)
    grant, _ = await budget.take(30), await budget.take(20)
    grant.release()
    grant.release()
    assert budget.used_bytes == 20


async def test_a_waiter_that_leaves_lets_those_behind_it_through():
    budget = Budget(100)
    await budget.take(45)
    await budget.take(45)
    large, small = await queued(budget, 50), await queued(budget, 5)
    large.cancel()
    await small
    assert (budget.waiting, budget.used_bytes) == (0, 95)


async def test_a_request_in_full_that_is_above_the_total_runs_alone_and_in_its_turn():
    budget = Budget(10)
    with await budget.take_in_full(6):
        huge, small, other = [await queued(budget, n, Budget.take_in_full) for n in (50, 1, 9)]
        assert budget.waiting == 3
    with await huge:
        assert budget.waiting == 2
    await asyncio.gather(small, other)
    assert budget.used_bytes == 10


async def test_a_waiter_that_leaves_holds_nothing_even_if_its_turn_had_come():
    budget = Budget(10)
    with await budget.take_in_full(5):
        first, second, third = [await queued(budget, n, Budget.take_in_full) for n in (9, 8, 10)]
        first.cancel()
        await asyncio.wait([first])
    second.cancel()
    await third
    assert second.cancelled() and budget.used_bytes == 10


async def test_takers_cancelled_at_any_moment_leave_it_whole():
    budget, chance, peak = Budget(100), random.Random(0), 0

    async def work(size, turns):
        nonlocal peak
        grant = await budget.take(size)
        try:
            peak = max(peak, budget.used_bytes)
            for _ in range(turns):
                await asyncio.sleep(0)
        finally:
            grant.release()

    tasks = []
    for _ in range(1000):
        tasks.append(asyncio.create_task(work(chance.randint(1, 70), chance.randint(0, 8))))
        if chance.random() < 0.4:
            chance.choice(tasks[-8:]).cancel()
        await asyncio.sleep(0)
    await asyncio.gather(*tasks, return_exceptions=True)
    assert 90 <= peak <= 100
    assert (budget.waiting, budget.used_bytes) == (0, 0)
