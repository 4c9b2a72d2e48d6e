"""What the coordinator and the nodes spend, in CPU time, on each kind of work.

    python -m benchmarks.costs

docs/operations.md works out the bottlenecks from these.
"""

import asyncio
import tempfile
import time
from collections.abc import Awaitable

import psutil

from benchmarks.load import LARGE, SMALL, Phase, open_bucket
from rackstore.local.store import LocalStore

IDLE_SECONDS = 10
SMALL_COUNT = 1500


def cpu_seconds(store: LocalStore) -> tuple[float, float]:
    """Of the coordinator, and of all nodes together."""
    children = psutil.Process(store.pid).children()
    spent = {child.pid: sum(child.cpu_times()[:2]) for child in children}
    return spent.pop(store.coordinator_pid or 0), sum(spent.values())


def idle_ms(topology: str) -> float:
    """The coordinator's CPU per second, with nothing to do but greet the nodes."""
    with tempfile.TemporaryDirectory() as folder, LocalStore(folder, topology=topology) as store:
        time.sleep(IDLE_SECONDS + 3)  # The first sweep is over by then.
        before = cpu_seconds(store)[0]
        time.sleep(IDLE_SECONDS)
        return (cpu_seconds(store)[0] - before) * 1000 / IDLE_SECONDS


async def under_load(store: LocalStore) -> None:
    async def row(work: str, phase: Awaitable[Phase], units_each: float) -> None:
        before = cpu_seconds(store)
        units = (await phase).done * units_each
        spent = [(b - a) * 1000 / units for a, b in zip(before, cpu_seconds(store), strict=True)]
        print(f"| {work} | {spent[0]:.1f} | {spent[1]:.1f} |")

    async with open_bucket(store.env) as bucket:
        await bucket.create()
        await row("1 MB written", bucket.put_all(LARGE, range(12)), LARGE.size_bytes / 1e6)
        await row("1 MB read", bucket.get_all(LARGE, range(12)), LARGE.size_bytes / 1e6)
        await row("a 4 KiB PUT, 16 at a time", bucket.put_all(SMALL, range(SMALL_COUNT)), 1)
        await row("a 4 KiB GET, 16 at a time", bucket.get_all(SMALL, range(SMALL_COUNT)), 1)


def main() -> None:
    print("| work | coordinator, ms | all nodes, ms |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, LocalStore(folder) as store:
        asyncio.run(under_load(store))
    print(f"| watching one node for a second | {(idle_ms('4x16') - idle_ms('4x4')) / 48:.2f} | |")


if __name__ == "__main__":
    main()
