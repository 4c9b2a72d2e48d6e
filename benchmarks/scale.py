"""Background work on a large catalog: does it cost what has changed, or what is stored?

A real coordinator runs on a generated SQLite catalog of full `clustered` segments. No disk here
holds 16 TB, so its nodes are stand-ins that say yes at once. Only the coordinator is measured.
"""

import asyncio
import multiprocessing
import resource
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import uvloop

from benchmarks.options import Options
from benchmarks.results import Table, say
from coordinator.catalog.engine import SQLITE_FILE, sqlite_url
from coordinator.catalog.offline import sole_transaction
from coordinator.catalog.rows import (
    AT_HOME,
    BucketRow,
    CounterRow,
    ExtentRow,
    ObjectRow,
    QueueRow,
    SegmentRow,
)
from coordinator.catalog.seals import sealed
from coordinator.catalog.session import Session
from coordinator.cluster.placement import Placer
from coordinator.rebalance import rehoming
from coordinator.repair.triage import WALKED, is_walking
from coordinator.segments.codes import Codes
from coordinator.segments.encoding import symbol_bytes_for
from coordinator.segments.segment import MAX_SEGMENT_BYTES
from coordinator.store import Store
from services.config.settings import CoordinatorSettings, Secrets, Tuning
from services.config.topology import Topology
from services.config.topology_file import from_shape
from services.errors import Unreachable
from services.protocol import wire
from services.protocol.node_client import NodeClient, Stored
from services.traffic import Tally

SIZES = 100_000, 1_000_000
PLACEMENTS = 1024
WINDOW_SECONDS = 10
STATUS_CALLS = 500
TOPOLOGY = Topology(
    tuple(replace(node, url=f"http://{node.id}.invalid") for node in from_shape([[4] * 4]).nodes)
)


@dataclass
class Measured:
    status_ms: float = 0
    busy_status_ms: float = 0
    first_repair_seconds: float = 0
    filling_rate: float = 0
    filled_rate: float = 0
    queued_rate: float = 0
    queue_rows: int = 0
    snapshot_seconds: float = 0
    loop_seconds: float = 0
    lock_seconds: float = 0
    peak_mb: float = 0


SHOWN = {
    "status_ms": "`status`, ms",
    "busy_status_ms": "`status` during repair, ms",
    "first_repair_seconds": "from the rack's loss to its first repair, s",
    "queued_rate": "segments queued a second",
    "filling_rate": "segments scheduled a second, while the queue fills",
    "filled_rate": "the same, once it is full",
    "snapshot_seconds": "a snapshot, s",
    "loop_seconds": "longest hold of the event loop, s",
    "lock_seconds": "longest hold of the write lock, s",
    "peak_mb": "peak memory, MB",
}


class StandIns(NodeClient):
    def __init__(self, settings: CoordinatorSettings) -> None:
        super().__init__(settings, settings.secrets.store_id, "")
        self.down: set[str] = set()
        self.repaired: set[str] = set()

    async def hello(self, node, hello, seconds):
        await self.ping(node)
        space = {"used_bytes": 0, "free_bytes": 2**50, "capacity_bytes": 2**50, "full": False}
        mark = {"mark": hello.mark, "term": hello.term, "peers_version": hello.peers_version}
        return wire.Report(disk=node, boot=node, pid=0, dir="", **mark, **space)

    async def ping(self, node, seconds=0):
        await asyncio.sleep(0)
        if node in self.down:
            raise Unreachable(f"node {node} is down", node)

    async def put(self, node, name, parts, reserve=False):
        await self.ping(node)
        return Stored(node, node)

    async def rebuild(self, request):
        await self.ping(request.step.node)
        self.repaired.add(request.job)
        return wire.Rebuilt(request.checksum, request.step.node, Tally())

    async def check(self, node, request):
        await self.ping(node)
        return wire.Checked([], [], 0)

    async def names(self, node, after, catalog):
        return []

    async def delete(self, node, names):
        await self.ping(node)


def generate(folder: Path, segments: int) -> None:
    """An object for each segment."""
    pinned, placer = asyncio.run(Codes().fit("clustered", TOPOLOGY)), Placer(TOPOLOGY)
    homes = [placer.homes(pinned.code, number) for number in range(PLACEMENTS)]
    size, code = MAX_SEGMENT_BYTES, pinned.digest
    symbol_bytes = symbol_bytes_for(pinned.code, size)
    with sole_transaction(sqlite_url(folder)) as tx:
        pinned.save(tx)
        tx.put(BucketRow("bucket", code, 0.0))
        tx.put(
            CounterRow(rehoming.VERSION, placer.version), CounterRow(rehoming.CURSOR, rehoming.DONE)
        )
    numbers = range(1, segments + 1)
    with closing(sqlite3.connect(folder / SQLITE_FILE)) as database, database:
        database.execute("PRAGMA journal_mode = OFF")

        def insert(table, rows):
            first = next(rows)
            places = ", ".join("?" * len(first))
            database.executemany(f"INSERT INTO {table} VALUES ({places})", chain([first], rows))

        insert(
            "objects",
            (
                sealed(ObjectRow("bucket", b"%09d" % n, n, size, f"{n:032x}", 0.0, b"\x80"))
                for n in numbers
            ),
        )
        insert(
            "extents", (sealed(ExtentRow(n, 0, 2 * n, 0, size, "bucket", code)) for n in numbers)
        )
        insert(
            "segments",
            (
                sealed(SegmentRow(2 * n, code, code, size, symbol_bytes, b"", b"", size))
                for n in numbers
            ),
        )
        database.execute("CREATE TEMP TABLE homes (way, slot, node, PRIMARY KEY (way, slot))")
        insert("homes", ((way, *at) for way, nodes in enumerate(homes) for at in enumerate(nodes)))
        database.execute(
            f"INSERT INTO chunks SELECT id, slot, node, node, id, randomblob(8), {AT_HOME} "
            f"FROM segments CROSS JOIN homes ON way = id / 2 % {PLACEMENTS}"
        )


async def _run(folder: Path) -> Measured:
    settings = CoordinatorSettings(
        dir=folder,
        port=0,
        secrets=Secrets.generate(),
        topology=TOPOLOGY,
        tuning=Tuning(grace_seconds=0),
    )
    nodes, result = StandIns(settings), Measured()
    store = Store(settings, nodes)
    _time_write_lock(store, result)
    await store.start()
    watcher = asyncio.create_task(_watch_loop(result))
    started = time.monotonic()
    await store.snapshots.take()
    result.snapshot_seconds = time.monotonic() - started
    result.status_ms = await _status_ms(store, pause_seconds=0)

    # Triage looks at the nodes twice a second, so the rack goes just after it has.
    step, stepped = store.triage.record_standings, asyncio.Event()

    async def noted(*arguments):
        await step(*arguments)
        stepped.set()

    store.triage.record_standings = noted
    await stepped.wait()
    nodes.down, started = {node.id for node in TOPOLOGY.racks["r1"]}, time.monotonic()
    await store.membership.greet(nodes.down)
    while not nodes.repaired:
        await asyncio.sleep(0.002)
    result.first_repair_seconds = time.monotonic() - started
    result.filling_rate = await _rate(nodes)
    result.queued_rate = await store.catalog.read(_queued) / (time.monotonic() - started)
    so_far = result.lock_seconds
    await asyncio.to_thread(_fill_queue, folder)
    while await store.catalog.read(is_walking):
        await asyncio.sleep(0.5)
    await store.lease.beat()  # Whatever waited for the filling has ended by now.
    result.lock_seconds = so_far
    result.queue_rows = await store.catalog.read(_queued)
    result.filled_rate = await _rate(nodes)
    result.busy_status_ms = await _status_ms(store, pause_seconds=0.01)
    watcher.cancel()
    await store.stop()
    result.peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return result


def _queued(session: Session) -> int:
    return session.count(QueueRow)


def _fill_queue(folder: Path) -> None:
    """As triage would in time: half an hour for a million. Every segment has lost the same."""
    fields = ", ".join(f"model.{field}" for field in QueueRow._fields[1:])
    with closing(sqlite3.connect(folder / SQLITE_FILE, timeout=60)) as database, database:
        database.execute("BEGIN IMMEDIATE")
        (walked,) = database.execute("SELECT min(walked) FROM standings").fetchone()
        database.execute(
            f"INSERT OR IGNORE INTO repair_queue SELECT id, {fields} FROM segments, "
            "(SELECT * FROM repair_queue WHERE segment = :walked) AS model "
            "WHERE id > :walked AND id % 2 = 0",
            {"walked": walked},
        )
        database.execute("UPDATE standings SET walked = ?", [WALKED])


async def _status_ms(store: Store, pause_seconds: float) -> float:
    took = []
    for _ in range(STATUS_CALLS):
        started = time.perf_counter()
        await store.health.status()
        took.append(time.perf_counter() - started)
        await asyncio.sleep(pause_seconds)
    return 1000 * statistics.median(took)


async def _rate(nodes: StandIns) -> float:
    nodes.repaired.clear()
    await asyncio.sleep(WINDOW_SECONDS)
    return len(nodes.repaired) / WINDOW_SECONDS


async def _watch_loop(result: Measured) -> None:
    while True:
        started = time.perf_counter()
        await asyncio.sleep(0.005)
        result.loop_seconds = max(result.loop_seconds, time.perf_counter() - started)


def _time_write_lock(store: Store, result: Measured) -> None:
    commit = store.catalog._commit

    async def timed(batch):
        started = time.perf_counter()
        try:
            return await commit(batch)
        finally:
            result.lock_seconds = max(result.lock_seconds, time.perf_counter() - started)

    store.catalog._commit = timed


def run(folder: Path) -> Measured:
    return uvloop.run(_run(folder))


def _in_own_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure(_: Options) -> Iterator[Table]:
    results = []
    for segments in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            _in_own_process(generate, Path(folder), segments)
            results.append(_in_own_process(run, Path(folder)))
        say(f"{segments:,} segments: {results[-1]}")
    rows = [(work, *(getattr(each, field) for each in results)) for field, work in SHOWN.items()]
    yield Table("A large catalog", ["", *(f"{size:,} segments" for size in SIZES)], rows)
