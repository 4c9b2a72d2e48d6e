"""What growth costs: 10,000 against 100,000 objects, 1 against 10 GiB, and 16 against 64 nodes."""

import asyncio
import random
import statistics
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks.footprint import cpu_seconds, pss_bytes
from benchmarks.load import LARGE, MIB, SMALL, open_bucket, phase
from benchmarks.options import Options
from benchmarks.repair import NODES, fill, repair_rate
from benchmarks.results import Ratio, Table, ratio_table
from benchmarks.running import scratch_folder
from rackstore.local.store import LocalStore

ROUNDS = 3
IDLE_SECONDS = 10
SAMPLE = 1500
PAGES = 20
OBJECTS = 10_000, 100_000
LARGE_OBJECTS = 16, 160


class Cost(NamedTuple):
    work: str
    unit: str
    value: float


def measure(_: Options) -> Iterator[Table]:
    yield ratio_table("More objects", _compare(_small_costs, *OBJECTS, "100,000 objects", "10,000"))
    yield ratio_table("More bytes", _compare(_large_costs, *LARGE_OBJECTS, "10 GiB", "1 GiB"))
    few, many = _idle_ms("4x4"), _idle_ms("4x16")
    head = "work", "16 nodes", "64 nodes", "for each node more"
    yield Table(
        "More nodes", head, [("an idle coordinator, ms a second", few, many, (many - few) / 48)]
    )


def _idle_ms(topology: str) -> float:
    """The coordinator's CPU per second, with nothing to do but greet the nodes."""
    with scratch_folder() as folder, LocalStore(folder, topology=topology) as store:
        time.sleep(IDLE_SECONDS + 3)  # The first sweep is over by then.
        before = cpu_seconds(store.pid, store.coordinator_pid).coordinator
        time.sleep(IDLE_SECONDS)
        spent = cpu_seconds(store.pid, store.coordinator_pid).coordinator - before
    return 1000 * spent / IDLE_SECONDS


def _compare(
    costs: Callable[[LocalStore, range], list[Cost]], few: int, many: int, at: str, against: str
) -> list[Ratio]:
    with scratch_folder() as folder, LocalStore(folder) as store:
        before, after = costs(store, range(few)), costs(store, range(few, many))
    return [
        Ratio(f"{now.work} at {at}", now.unit, now.value, against, was.value)
        for was, now in zip(before, after, strict=True)
    ]


def _small_costs(store: LocalStore, new: range) -> list[Cost]:
    """Reads are spread over all objects, once they have been compacted."""

    async def run() -> list[Cost]:
        async with open_bucket(store.env) as bucket:
            await bucket.create()
            timed = new[-ROUNDS * SAMPLE :]
            await bucket.put_all(SMALL, range(new.start, timed.start))
            store.client.collect()
            puts = [await bucket.put_all(SMALL, timed[i::ROUNDS]) for i in range(ROUNDS)]
            store.client.collect()
            pick = random.Random(1)
            gets = [
                await bucket.get_all(SMALL, pick.sample(range(new.stop), SAMPLE))
                for _ in range(ROUNDS)
            ]
            # Keys sort as text, so these all have a full page after them.
            starts = [f"{SMALL.name}/{pick.randrange(1000, 8000)}" for _ in range(PAGES)]
            urls = [
                bucket.url("GET", query={"list-type": "2", "start-after": key}) for key in starts
            ]
            pages = [
                await phase(lambda i: bucket.send("GET", urls[i]), [iter(range(PAGES))])
                for _ in puts
            ]
        return [
            Cost(work, "ms", 1000 / statistics.median(each.per_second for each in rounds))
            for work, rounds in (("small PUT", puts), ("small GET", gets), ("listing page", pages))
        ]

    return [*asyncio.run(run()), Cost("memory", "MiB", pss_bytes(store.pid) / MIB)]


def _large_costs(store: LocalStore, new: range) -> list[Cost]:
    async def read() -> float:
        async with open_bucket(store.env) as bucket:
            rounds = [
                await bucket.get_all(LARGE, range(0, new.stop, new.stop // 16))
                for _ in range(ROUNDS)
            ]
        return statistics.median(each.per_second for each in rounds) * LARGE.size_bytes / 1e6

    rates = {
        "large PUT": asyncio.run(fill(store.env, new)),
        "large GET": asyncio.run(read()),
        "repair": statistics.median(repair_rate(store.client, node) for node in NODES),
    }
    costs = [Cost(work, "ms/MB", 1000 / rate) for work, rate in rates.items()]
    return [*costs, Cost("memory", "MiB", pss_bytes(store.pid) / MIB)]
