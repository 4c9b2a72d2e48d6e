"""The coordinator's memory: one very large object by curl, and 256 large uploads at once."""

import asyncio
import filecmp
import os
import subprocess
import tempfile
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.footprint import Peak, peak_resident_bytes
from benchmarks.load import MIB, Load, open_bucket
from benchmarks.results import Ratio
from rackstore.local.store import LocalStore
from services.config.settings import Tuning

HUGE_MIB = 2048
CROWD = Load("crowd", 16 * MIB, 256, 256)


def measure() -> list[Ratio]:
    with tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder:
        huge = _one_huge_object(Path(folder))
    with (
        tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder,
        LocalStore(folder) as store,
    ):
        return [huge, *_crowd(store)]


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
            raise SystemExit("the object came back changed")
        back.unlink()
    return Ratio("coordinator's peak, 2 GiB by curl", "MB", peak / 1e6, "limit", 400, 1, True)


def _crowd(store: LocalStore) -> list[Ratio]:
    async def upload() -> None:
        async with open_bucket(store.env) as bucket:
            await bucket.create()
            await bucket.put_all(CROWD, range(CROWD.count))
            await bucket.get_all(CROWD._replace(width=4), range(0, CROWD.count, 16))

    def budget_used() -> float:
        families = text_string_to_metric_families(store.client.request("GET", "/_api/metrics").text)
        return next(f for f in families if f.name == "rackstore_memory_used_bytes").samples[0].value

    pid, budget = store.coordinator_pid or 0, Tuning().memory_bytes / MIB
    before = peak_resident_bytes(pid)
    with Peak(budget_used, every_seconds=0.5) as used:
        asyncio.run(upload())
    grown = (peak_resident_bytes(pid) - before) / MIB
    return [
        Ratio("256 uploads: in segments", "MiB", used.value / MIB, "budget", budget, 1, True),
        Ratio("256 uploads: growth, sockets included", "MiB", grown, "budget", budget, 2, True),
    ]
