"""Whether packing keeps up with minutes of writes, and what objects stored singly settle to."""

import asyncio
import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.load import KIB, MEBIBYTE, MIB, MIDDLING, SMALL, Load, Phase, open_bucket
from benchmarks.options import Options
from benchmarks.results import Table, ratio, say
from benchmarks.running import gauges, rackstore, scratch_folder
from rackstore.client import Client
from rackstore.local.store import LocalStore
from services.config.settings import Tuning

MIXED = SMALL, MIDDLING, MEBIBYTE
WINDOWS = 10
SAMPLE_SECONDS = 2
SINGLY = Load(MIB, 1)
QUIET_SECONDS = 2 * Tuning().compact_seconds
MAX_SETTLING_SECONDS = 300


class Backlog(NamedTuple):
    inline_bytes: float
    small_segments: float

    @classmethod
    def of(cls, client: Client) -> "Backlog":
        return cls(*gauges(client, *cls._fields))


def sustained(options: Options) -> Iterator[Table]:
    """Three loads at once. The backlog is the highest sample of each tenth of the time."""
    window = options.packing_seconds / WINDOWS
    with scratch_folder() as folder, rackstore(folder, options.up) as store:
        phases, samples = asyncio.run(_write_mixed(store, options.packing_seconds))
    rates, rows = [], []
    for at in range(WINDOWS):
        each = [sum(end // window == at for end in phase.ended) / window for phase in phases]
        total = sum(rate * load.size_bytes for rate, load in zip(each, MIXED, strict=True)) / 1e6
        rates.append([*each, total])
        seen = [backlog for when, backlog in samples if when // window == at]
        inline = max((backlog.inline_bytes / KIB for backlog in seen), default=None)
        small = max((backlog.small_segments for backlog in seen), default=None)
        rows.append([f"{at * window:g} to {(at + 1) * window:g}", *rates[-1], inline, small])
    rows.append(["last ÷ first", *map(ratio, rates[-1], rates[0]), None, None])
    head = ["seconds", *(f"{load}, ops/s" for load in MIXED), "MB/s", "inline, KiB"]
    yield Table("Sustained writes", [*head, "small segments"], rows)


async def _write_mixed(
    store: LocalStore, seconds: float
) -> tuple[list[Phase], list[tuple[float, Backlog]]]:
    async with open_bucket(store.env) as bucket:
        await bucket.wait_until_usable()
        began, samples = time.perf_counter(), []
        writing = asyncio.gather(*(bucket.put_all(x, itertools.count(), seconds) for x in MIXED))
        while not writing.done():
            backlog = await asyncio.to_thread(Backlog.of, store.client)
            samples.append((time.perf_counter() - began, backlog))
            await asyncio.wait([writing], timeout=SAMPLE_SECONDS)
        for load, phase in zip(MIXED, writing.result(), strict=True):
            await bucket.get_at_random(load, range(phase.done), 1)
    return writing.result(), samples


class OnDisk(NamedTuple):
    files: int
    """Of data chunks."""
    data_bytes: int
    catalog_files: int
    catalog_bytes: int

    @classmethod
    def of(cls, folder: Path) -> "OnDisk":
        return cls(*_sizes(folder, "nodes/*/chunks/*/*"), *_sizes(folder, "nodes/*/catalog/*"))


def _sizes(folder: Path, pattern: str) -> tuple[int, int]:
    """In the blocks that the file system has given them."""
    while True:
        try:
            blocks = [path.stat().st_blocks for path in folder.glob(pattern)]
        except FileNotFoundError:
            continue
        return len(blocks), 512 * sum(blocks)


def settling(options: Options) -> Iterator[Table]:
    """Nothing is asked of the store. It has settled when nothing has changed for a while."""

    async def write(store: LocalStore) -> Phase:
        async with open_bucket(store.env) as bucket:
            await bucket.create()
            return await bucket.put_all(SINGLY, numbers)

    async def read(store: LocalStore) -> None:
        async with open_bucket(store.env) as bucket:
            await bucket.get_all(SINGLY, numbers[::10])

    numbers = range(options.settling_objects)
    with scratch_folder() as folder, rackstore(folder, options.up) as store:
        written = asyncio.run(write(store)).ended[-1]
        first = OnDisk.of(store.dir)
        settled, last = _settle(store)
        asyncio.run(read(store))
        overhead = store.client.buckets()[0]["overhead"]
    user_bytes = len(numbers) * SINGLY.size_bytes
    rows = [
        (
            when,
            disk.files,
            disk.catalog_files,
            (taken := disk.data_bytes + disk.catalog_bytes) / MIB,
            f"{taken / user_bytes:.3f}",
            f"{taken / user_bytes / overhead:.3f}",
        )
        for when, disk in ((f"written, in {written:.0f} s", first), (settled, last))
    ]
    head = ["", "chunk files", "the catalog's", "MiB on disk", "÷ stored"]
    title = f"{len(numbers):,} objects of 1 MiB, one at a time"
    yield Table(title, [*head, f"÷ the code's {overhead:.3f}"], rows)


def _settle(store: LocalStore) -> tuple[str, OnDisk]:
    began = changed = time.monotonic()
    was = None
    while True:
        disk, now = OnDisk.of(store.dir), time.monotonic()
        if (state := (disk.files, Backlog.of(store.client))) != was:
            was, changed = state, now
            say(f"after {now - began:.0f} s: {disk.files:,} chunk files, {state[1]}")
        if now - changed >= QUIET_SECONDS:
            return f"settled, {changed - began:.0f} s later", disk
        if now - began >= MAX_SETTLING_SECONDS:
            return f"still changing {now - began:.0f} s later", disk
        time.sleep(SAMPLE_SECONDS)
