"""Latency of small GETs and PUTs while one node answers after 5 s.

Requests start at a fixed rate whatever became of earlier ones, and each is timed from when it was
due, so a stall counts against every request that it holds up. A spell counts from the moment its
fault is asked for, and so includes finding out.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from random import Random

from benchmarks.options import Options
from benchmarks.results import Table
from benchmarks.running import rackstore, scratch_folder
from rackstore import Client

BUCKET = "latency"
OBJECT_BYTES = 4096
STORED_OBJECTS = 64
REQUESTS_PER_SECOND = 20
SPELL_SECONDS = 12
"""Long enough for the node to give two late answers, which might make it look well again."""
SPELLS = 3
SHARES = (0.5, 0.99, 1)


def content(number: int) -> bytes:
    return Random(number).randbytes(OBJECT_BYTES)


def request(client: Client, number: int, due: float) -> float:
    """Even numbers read, and odd ones write."""
    stored = number // 2 % STORED_OBJECTS
    if number % 2:
        client.put(BUCKET, f"new/{number}", content(number))
    elif client.get(BUCKET, f"old/{stored}") != content(stored):
        raise RuntimeError(f"old/{stored} came back with other bytes")
    return time.monotonic() - due


def spell(client: Client, slow: str | None) -> list[float]:
    with ThreadPoolExecutor(6 * REQUESTS_PER_SECOND) as pool:
        fault = pool.submit(client.fail, slow, "slow") if slow else None
        started, requests = time.monotonic(), []
        for number in range(SPELL_SECONDS * REQUESTS_PER_SECOND):
            due = started + number / REQUESTS_PER_SECOND
            time.sleep(max(0, due - time.monotonic()))
            requests.append(pool.submit(request, client, number, due))
    if fault and slow:
        fault.result()
        client.restore(slow)
    return [each.result() for each in requests]


def holder(client: Client, number: int) -> str:
    """The node that holds the start of a stored object, so that reads do meet the fault."""
    segment = client.placement(BUCKET, f"old/{number}")["segments"][0]
    symbol = segment["offset"] // segment["symbol_bytes"]
    holders = [chunk for chunk in segment["chunks"] if symbol in chunk["symbols"]]
    return str((holders or segment["chunks"])[0]["node"])


def percentile(seconds: list[float], share: float) -> float:
    return sorted(seconds)[math.ceil(share * len(seconds)) - 1]


def measure(options: Options) -> Iterator[Table]:
    with scratch_folder() as folder, rackstore(folder, options.up) as store:
        client = store.client
        client.make_bucket(BUCKET)
        for number in range(STORED_OBJECTS):
            client.put(BUCKET, f"old/{number}", content(number))
        client.collect()
        healthy, slowed = spell(client, None), []
        for number in range(SPELLS):
            slowed += spell(client, holder(client, number * STORED_OBJECTS // SPELLS))
    rows = [
        (f"{method}, {state}", *(1000 * percentile(own, share) for share in SHARES))
        for state, seconds in (("healthy", healthy), ("one node slow", slowed))
        for method, own in (("GET", seconds[::2]), ("PUT", seconds[1::2]))
    ]
    yield Table("One slow node", ("ms", "median", "p99", "worst"), rows)
