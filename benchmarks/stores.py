"""Rackstore, OpenStack Swift and SeaweedFS, one after another, under the same loads."""

import asyncio
import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

from benchmarks.footprint import Peak, cpu_seconds, pss_bytes
from benchmarks.load import LARGE, MIB, Load, open_bucket
from benchmarks.options import Options
from benchmarks.rates import GET, GET_PACKED, GET_RACK_DOWN, PUT, Meter, Rounds, unit
from benchmarks.results import Cell, Table, ratio
from benchmarks.running import Peer, peer, rackstore, require_installed, scratch_folder
from rackstore.local.store import LocalStore

OURS = "Rackstore"
SETTLE_SECONDS = 3


class Figures(NamedTuple):
    start_seconds: float
    """Until a first object has been stored and read back."""
    idle_mib: float
    loaded_mib: float
    rounds: Mapping[tuple[Load, str], Rounds]


def measure(options: Options) -> Iterator[Table]:
    for name in options.stores:
        require_installed(name)
    figures = {name: _figures_of(name, options) for name in options.stores}
    yield _side_by_side(figures, options)
    yield _costs(figures, options)


def _figures_of(name: str, options: Options) -> Figures:
    async def run(store: LocalStore | Peer, serving_seconds: float) -> Figures:
        ours = store if isinstance(store, LocalStore) else None
        async with open_bucket(store.env) as bucket:
            began = time.monotonic()
            await bucket.wait_until_usable()
            start_seconds = serving_seconds + time.monotonic() - began
            await asyncio.sleep(SETTLE_SECONDS)
            idle = pss_bytes(store.pid)
            # While SeaweedFS makes its first volumes, it may take one writer and fail several.
            await bucket.wait_until_usable(max(load.width for load in options.loads))
            cpu = partial(cpu_seconds, store.pid, ours and ours.coordinator_pid)
            meter = Meter(name, bucket, cpu, options)
            with Peak(partial(pss_bytes, store.pid), every_seconds=2) as loaded:
                for load in options.loads:
                    await meter.run(load, ours and ours.client)
            if ours and LARGE in options.loads:
                ours.client.fail("r1")
                await meter.read_all(LARGE, GET_RACK_DOWN)
        return Figures(start_seconds, idle / MIB, loaded.value / MIB, meter.rounds)

    with scratch_folder() as folder:
        began = time.monotonic()
        with rackstore(folder, options.up) if name == OURS else peer(name, folder) as store:
            return asyncio.run(run(store, time.monotonic() - began))


def _side_by_side(figures: Mapping[str, Figures], options: Options) -> Table:
    """The others do no packing, so their one rate of reads stands beside both of ours."""
    others = [name for name in figures if name != OURS and OURS in figures]

    def row(work: str, values: Mapping[str, float | None]) -> list[Cell]:
        return [work, *values.values(), *(ratio(values[OURS], values[name]) for name in others)]

    def rate(name: str, load: Load, work: str) -> float | None:
        rounds = figures[name].rounds.get(
            (load, GET if work == GET_PACKED and name != OURS else work)
        )
        return rounds.rate if rounds else None

    rows = [
        row(f"{load}, {work}, {unit(load)}", {name: rate(name, load, work) for name in figures})
        for load in options.loads
        for work in (PUT, GET, GET_PACKED, GET_RACK_DOWN)
        if any((load, work) in each.rounds for each in figures.values())
    ]
    for work, field in (
        ("start-up, s", "start_seconds"),
        ("memory, idle, MiB", "idle_mib"),
        ("memory, loaded, MiB", "loaded_mib"),
    ):
        rows.append(row(work, {name: getattr(each, field) for name, each in figures.items()}))
    return Table("Against other stores", ["work", *figures, *(f"÷ {n}" for n in others)], rows)


def _costs(figures: Mapping[str, Figures], options: Options) -> Table:
    """What was spent while the rounds ran, work in the background included."""
    head = ["work"]
    for name in figures:
        head += ["coordinator", "all nodes", "client"] if name == OURS else [name]
    rows = []
    for load in options.loads:
        for work in (PUT, GET):
            cells: list[Cell] = [f"{load}, {work}" + (", per MB" if load == LARGE else "")]
            for name, each in figures.items():
                own = GET_PACKED if work == GET and name == OURS else work
                coordinator, rest, client = each.rounds[load, own].cpu_ms
                cells += [coordinator, rest, client] if name == OURS else [rest]
            rows.append(cells)
    return Table("CPU per operation, ms", head, rows)
