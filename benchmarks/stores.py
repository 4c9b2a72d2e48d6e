"""Rackstore, OpenStack Swift and SeaweedFS, one after another, under the same load."""

import asyncio
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.footprint import Peak, pss_bytes
from benchmarks.load import LARGE, MIB, ROUNDS, SMALL, Bucket, open_bucket
from benchmarks.results import Ratio, say
from rackstore.client import Client
from rackstore.local.store import LocalStore

PEER_PORT = 21000
"""A peer takes twenty ports from here, below the range that the system hands out."""
START_SECONDS = 120
SETTLE_SECONDS = 3
_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"


class Running(NamedTuple):
    pid: int
    env: Mapping[str, str]
    client: Client | None = None


class Figures(NamedTuple):
    start_seconds: float
    idle_mib: float
    loaded_mib: float
    large_put: float
    large_get: float
    """In MB/s."""
    small_put: float
    small_get: float
    rack_down_get: float


@contextmanager
def rackstore(folder: str) -> Iterator[Running]:
    with LocalStore(folder, heal=True) as store:
        yield Running(store.pid, store.env, store.client)


@contextmanager
def peer(name: str, folder: str) -> Iterator[Running]:
    env = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{PEER_PORT}",
        "AWS_ACCESS_KEY_ID": "bench:bench",
        "AWS_SECRET_ACCESS_KEY": os.urandom(12).hex(),
    }
    command = ["bash", str(Path(__file__).parent / "peers" / f"{name}.sh"), folder, str(PEER_PORT)]
    environment = {**os.environ, **env, "PATH": _PATH}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        try:
            if process.stdout is None or process.stdout.readline() != b"ready\n":
                raise SystemExit(f"{name} did not start")
            yield Running(process.pid, env)
        finally:
            process.terminate()


def figures_of(name: str, start: Callable[[str], AbstractContextManager[Running]]) -> Figures:
    """Start-up lasts until the first object has been stored and read back."""

    async def run(store: Running, serving_seconds: float) -> Figures:
        async with open_bucket(store.env) as bucket:
            began = time.monotonic()
            await bucket.wait_until_usable(START_SECONDS)
            start_seconds = serving_seconds + time.monotonic() - began
            await asyncio.sleep(SETTLE_SECONDS)
            idle = pss_bytes(store.pid)
            with Peak(partial(pss_bytes, store.pid), every_seconds=2) as loaded:
                large = [rate * LARGE.size_bytes / 1e6 for rate in await bucket.rates(LARGE)]
                small = await bucket.rates(SMALL)
            down = await _with_a_rack_down(store.client, bucket) if store.client else 0
        return Figures(start_seconds, idle / MIB, loaded.value / MIB, *large, *small, down)

    os.sync()
    with tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder:
        began = time.monotonic()
        with start(folder) as store:
            figures = asyncio.run(run(store, time.monotonic() - began))
    say(f"{name}: " + ", ".join(f"{key} {value:.1f}" for key, value in figures._asdict().items()))
    return figures


async def _with_a_rack_down(client: Client, bucket: Bucket) -> float:
    client.fail("r1")
    rounds = [await bucket.get_all(LARGE, range(LARGE.count)) for _ in range(ROUNDS)]
    return statistics.median(each.per_second for each in rounds) * LARGE.size_bytes / 1e6


def measure() -> list[Ratio]:
    needed = {"swift-proxy-server": "the bench extra", "weed": "the bench extra", "memcached": "it"}
    for program, source in needed.items():
        if not shutil.which(program, path=_PATH):
            raise SystemExit(f"the comparison needs {program}: install {source}")
    ours = figures_of("Rackstore", rackstore)
    swift = figures_of("Swift", partial(peer, "swift"))
    weed = figures_of("SeaweedFS", partial(peer, "seaweedfs"))
    faster_put, faster = max((swift.large_put, "Swift"), (weed.large_put, "SeaweedFS"))
    large_get = partial(Ratio, "GET, 64 MiB × 4", "MB/s", ours.large_get)
    return [
        Ratio("PUT, 64 MiB × 4", "MB/s", ours.large_put, faster, faster_put, 1.5),
        large_get("Swift", swift.large_get, 2),
        large_get("SeaweedFS", weed.large_get, 0.9),
        Ratio("the same, a rack down", "MB/s", ours.rack_down_get, "healthy", ours.large_get, 0.6),
        Ratio("PUT, 4 KiB × 16", "ops/s", ours.small_put, "SeaweedFS", weed.small_put, 1.5),
        Ratio("GET, 4 KiB × 16", "ops/s", ours.small_get, "SeaweedFS", weed.small_get, 1),
        Ratio("start-up", "s", ours.start_seconds, "Swift", swift.start_seconds, 1, True),
        Ratio("memory, idle", "MiB", ours.idle_mib, "Swift", swift.idle_mib, 1.5, True),
        Ratio("memory, loaded", "MiB", ours.loaded_mib, "SeaweedFS", weed.loaded_mib, 0.6, True),
    ]
