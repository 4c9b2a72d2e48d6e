"""What ten times the data costs: 10,000 against 100,000 objects, and 1 against 10 GiB."""

import asyncio
import random
import statistics
import tempfile
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.footprint import pss_bytes
from benchmarks.load import LARGE, MIB, ROUNDS, SMALL, open_bucket, phase
from benchmarks.repair import NODES, fill, repair_rate
from benchmarks.results import Ratio
from rackstore.local.store import LocalStore

MOST_GROWTH = 1.3
SAMPLE = 1500
PAGES = 20


class Cost(NamedTuple):
    work: str
    unit: str
    value: float


def measure() -> list[Ratio]:
    return [
        *_compare(_small_costs, 10_000, 100_000, "100,000 objects", "10,000"),
        *_compare(_large_costs, 16, 160, "10 GiB", "1 GiB"),
    ]


def _compare(
    costs: Callable[[LocalStore, range], list[Cost]], few: int, many: int, at: str, against: str
) -> list[Ratio]:
    with (
        tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder,
        LocalStore(folder) as store,
    ):
        before, after = costs(store, range(few)), costs(store, range(few, many))
    return [
        Ratio(f"{now.work} at {at}", now.unit, now.value, against, was.value, MOST_GROWTH, True)
        for was, now in zip(before, after, strict=True)
    ]


def _small_costs(store: LocalStore, new: range) -> list[Cost]:
    """Reads are spread over all objects, once they have been compacted."""

    async def run() -> list[Cost]:
        async with open_bucket(store.env) as bucket:
            await bucket.create()
            timed = new[-ROUNDS * SAMPLE :]
            for at in range(new.start, timed.start, 10_000):
                await bucket.put_all(
                    SMALL._replace(width=256), range(at, min(at + 10_000, timed.start))
                )
            store.client.collect()
            puts = [await bucket.put_all(SMALL, timed[i::ROUNDS]) for i in range(ROUNDS)]
            store.client.collect()
            pick = random.Random(1)
            gets = [
                await bucket.get_all(SMALL, pick.sample(range(new.stop), SAMPLE))
                for _ in range(ROUNDS)
            ]
            # Keys sort as text, so these all have a full page after them.
            starts = [f"{SMALL.name}-{pick.randrange(1000, 8000)}" for _ in range(PAGES)]
            urls = [bucket.url("list_objects_v2", StartAfter=key) for key in starts]
            pages = [await phase(lambda i: bucket.send("GET", urls[i]), PAGES, 1) for _ in puts]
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
