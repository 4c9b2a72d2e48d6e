"""Rebuilding one node: the default code against Reed-Solomon, with free and with capped links."""

import asyncio
import statistics
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from benchmarks.load import LARGE, open_bucket
from benchmarks.options import Options
from benchmarks.results import Ratio, Table, ratio_table, say
from benchmarks.running import scratch_folder
from rackstore.client import Client
from rackstore.local.store import LocalStore

OBJECTS = 19
"""Of 64 MiB: enough to put 100 MB on each node under every code here."""
UPLINK = "20MB"
NODES = ("r1n1", "r2n2", "r3n3")


async def fill(env: Mapping[str, str], numbers: range) -> float:
    """Store large objects. Returns MB/s."""
    async with open_bucket(env) as bucket:
        await bucket.create()
        return (await bucket.put_all(LARGE, numbers)).per_second * LARGE.size_bytes / 1e6


def repair_rate(client: Client, node: str) -> float:
    """Wipe a node and rebuild it. Returns rebuilt MB/s, finding what is missing included."""
    client.fail(node, "wipe")
    client.restore(node)
    done = client.repair()
    if not client.status()["healthy"]:
        raise RuntimeError(f"the repair of {node} left the store unhealthy")
    return float(done["rebuilt_bytes"] / done["seconds"] / 1e6)


class Rates(NamedTuple):
    """In MB/s."""

    put: float
    free: float
    capped: float


def rates_of(code: str, options: Options) -> Rates:
    with scratch_folder() as folder:
        with LocalStore(folder, code, extra_args=options.up) as store:
            put = asyncio.run(fill(store.env, range(OBJECTS)))
            nodes = NODES[: options.rounds]
            free = statistics.median(repair_rate(store.client, node) for node in nodes)
        with LocalStore(folder, code, extra_args=[*options.up, f"--uplink={UPLINK}"]) as store:
            capped = repair_rate(store.client, NODES[0])
    say(f"{code}, MB/s: PUT {put:.1f}; rebuilt {free:.1f}; with uplinks of {UPLINK}/s {capped:.1f}")
    return Rates(put, free, capped)


def measure(options: Options) -> Iterator[Table]:
    ours, summed, plain = (rates_of(code, options) for code in ("clustered", "rs", "rs-plain"))
    free, capped = "repair of a node", f"the same, uplinks of {UPLINK}/s"
    ratios = [
        Ratio(free, "MB/s", ours.free, f"its own PUTs of {LARGE}", ours.put),
        Ratio(free, "MB/s", ours.free, "rs", summed.free),
        Ratio(free, "MB/s", ours.free, "rs-plain", plain.free),
        Ratio(capped, "MB/s", ours.capped, "rs", summed.capped),
        Ratio(capped, "MB/s", ours.capped, "rs-plain", plain.capped),
    ]
    yield ratio_table("Repair", ratios)
