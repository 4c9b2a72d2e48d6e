"""When a coordinator looks a bucket's rules up, on a clock and a catalog of the test's own."""

import asyncio

from coordinator.s3.access.policy import DENY_ALL
from coordinator.s3.access.rules import BELIEF_SECONDS, NO_RULES, RuleBook, Rules


class World:
    def __init__(self):
        self.now, self.rules, self.lookups = 0.0, NO_RULES, 0
        self.book = RuleBook(self, self, shared=False)

    def monotonic(self):
        return self.now

    async def lookup(self, look):
        self.lookups += 1
        found = self.rules
        await asyncio.sleep(0)
        return found


async def test_a_bucket_without_rules_is_looked_up_once_in_a_while_and_another_each_time():
    world = World()
    for _ in range(100):
        assert await world.book.of("bucket") is NO_RULES
    assert world.lookups == 1
    world.now, world.rules = BELIEF_SECONDS, Rules(DENY_ALL)
    for _ in range(3):
        assert await world.book.of("bucket") is world.rules
    assert world.lookups == 4


async def test_a_slow_lookup_does_not_prolong_the_belief():
    world = World()
    slow = asyncio.create_task(world.book.of("bucket"))
    await asyncio.sleep(0)
    world.now, world.rules = BELIEF_SECONDS, Rules(DENY_ALL)
    await world.book.of("other")
    assert await slow is NO_RULES
    assert await world.book.of("bucket") is world.rules
