"""The coordinator's memory: one very large object by curl, and 256 large uploads at once."""

import asyncio
import filecmp
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from benchmarks.footprint import Peak, peak_resident_bytes
from benchmarks.load import MIB, Load, open_bucket
from benchmarks.options import Options
from benchmarks.results import Ratio, Table, ratio_table
from benchmarks.running import gauges, scratch_folder
from rackstore.local.store import LocalStore
from services.config.settings import Tuning

HUGE_MIB = 2048
BUDGET_MIB = Tuning().memory_bytes / MIB
CROWD = Load(16 * MIB, 256)


def measure(_: Options) -> Iterator[Table]:
    with scratch_folder() as folder:
        huge = _one_huge_object(Path(folder))
    with scratch_folder() as folder, LocalStore(folder) as store:
        yield ratio_table("The coordinator's memory", [huge, *_crowd(store)])


def _one_huge_object(folder: Path) -> Ratio:
    """It is read back after a restart too."""
    sent, back, block = folder / "sent", folder / "back", os.urandom(MIB + 1)
    with sent.open("wb") as file:
        file.writelines(block for _ in range(HUGE_MIB))

    def curl(store: LocalStore, *arguments: str) -> None:
        command = ["curl", "-sSf", "--noproxy", "*", "-H", "@-", *arguments]
        header = f"Authorization: Bearer {store.token}".encode()
        subprocess.run([*command, f"{store.endpoint}/bench/huge"], input=header, check=True)

    peak = 0
    for first in (True, False):
        with LocalStore(folder / "store") as store:
            if first:
                store.client.make_bucket("bench")
                curl(store, "-T", str(sent))
            curl(store, "-o", str(back))
            peak = max(peak, peak_resident_bytes(store.coordinator_pid or 0))
        if not filecmp.cmp(sent, back, shallow=False):
            raise RuntimeError("the object came back changed")
        back.unlink()
    return Ratio("coordinator's peak, 2 GiB by curl", "MiB", peak / MIB, "budget", BUDGET_MIB)


def _crowd(store: LocalStore) -> list[Ratio]:
    async def upload() -> None:
        async with open_bucket(store.env) as bucket:
            await bucket.create()
            await bucket.put_all(CROWD, range(CROWD.width))
            await bucket.get_all(CROWD, range(0, CROWD.width, 16))

    pid = store.coordinator_pid or 0
    before = peak_resident_bytes(pid)
    with Peak(lambda: gauges(store.client, "memory_used_bytes")[0], every_seconds=0.5) as used:
        asyncio.run(upload())
    grown = (peak_resident_bytes(pid) - before) / MIB
    return [
        Ratio("256 uploads: in segments", "MiB", used.value / MIB, "budget", BUDGET_MIB),
        Ratio("256 uploads: growth, sockets included", "MiB", grown, "budget", BUDGET_MIB),
    ]
