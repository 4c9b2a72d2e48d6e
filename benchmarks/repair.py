"""Rebuilding one node: the default code against Reed-Solomon, with free and with capped links."""

import asyncio
import statistics
import tempfile
from collections.abc import Mapping

from benchmarks.load import LARGE, open_bucket
from benchmarks.results import Ratio, say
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
        raise SystemExit(f"the repair of {node} left the store unhealthy")
    return float(done["rebuilt_bytes"] / done["seconds"] / 1e6)


def rates_of(code: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory(prefix="rackstore-bench-") as folder:
        with LocalStore(folder, code) as store:
            asyncio.run(fill(store.env, range(OBJECTS)))
            free = statistics.median(repair_rate(store.client, node) for node in NODES)
        with LocalStore(folder, code, extra_args=[f"--uplink={UPLINK}"]) as store:
            capped = repair_rate(store.client, NODES[0])
    say(f"{code}: {free:.1f} MB/s rebuilt, {capped:.1f} with uplinks of {UPLINK}/s")
    return free, capped


def measure() -> list[Ratio]:
    ours, summed, plain = map(rates_of, ("clustered", "rs", "rs-plain"))
    capped = f"the same, uplinks of {UPLINK}/s"
    return [
        Ratio("repair of a node", "MB/s", ours[0], "rs-plain", plain[0], 1.5),
        Ratio(capped, "MB/s", ours[1], "rs", summed[1], 2.5),
        Ratio(capped, "MB/s", ours[1], "rs-plain", plain[1], 7),
    ]
