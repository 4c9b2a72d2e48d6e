"""What a second worker process gives the coordinator."""

import asyncio
from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks.footprint import cpu_seconds
from benchmarks.load import LARGE, LOADS, SMALL, Load, open_bucket
from benchmarks.options import Options
from benchmarks.rates import GET, PUT, Meter, Rounds, unit
from benchmarks.results import Table, ratio
from benchmarks.running import rackstore, scratch_folder
from rackstore.local.store import LocalStore


def measure(options: Options) -> Iterator[Table]:
    loads = (SMALL, LARGE) if options.loads == LOADS else options.loads
    one, two = (_rounds(workers, loads, options) for workers in (1, 2))
    rows = []
    for load in loads:
        for work in (PUT, GET):
            was, now = one[load, work], two[load, work]
            rates = was.rate, now.rate, ratio(now.rate, was.rate)
            rows.append((f"{load}, {work}, {unit(load)}", *rates, *map(_cores, (was, now))))
    head = "work", "one worker", "two", "ratio", "cores busy with one", "with two"
    yield Table("A second worker", head, rows)


def _rounds(
    workers: int, loads: tuple[Load, ...], options: Options
) -> Mapping[tuple[Load, str], Rounds]:
    async def run(store: LocalStore) -> Mapping[tuple[Load, str], Rounds]:
        async with open_bucket(store.env) as bucket:
            await bucket.wait_until_usable()
            cpu = partial(cpu_seconds, store.pid, store.coordinator_pid)
            meter = Meter(f"--workers={workers}", bucket, cpu, options)
            for load in loads:
                store.client.collect()
                await meter.run(load, None)
        return meter.rounds

    arguments = [*options.up, f"--workers={workers}"]
    with scratch_folder() as folder, rackstore(folder, arguments) as store:
        return asyncio.run(run(store))


def _cores(rounds: Rounds) -> float:
    """By the store and the client together."""
    return sum(rounds.spent) / sum(each.ended[-1] for each in rounds.phases)
