"""Real node processes for tests, and chunks to put on them."""

import asyncio
import os
import random
import signal
import sys
from dataclasses import dataclass
from functools import cached_property

import httpx

from services.config.settings import NodeSettings, ServiceSettings
from services.http.server import listen
from services.protocol import wire
from services.protocol.chunk import (
    ChunkHeader,
    ChunkName,
    chunk_checksum,
    pack_head,
    piece_sums,
    split_symbols,
)
from services.protocol.node_client import NodeClient
from storagenode.filesystem.local import LocalDisk
from storagenode.folder.folder import Folder
from storagenode.main import run_node
from tests.support.forked import PROCESSES

STORE = "5e" * 16
SECRET = "the node secret"
CODE = bytes(range(16))


@dataclass(frozen=True)
class Chunk:
    segment: int = 2
    slot: int = 0
    stamp: int = 1
    alpha: int = 2
    symbol_bytes: int = 100
    note: bytes = b""
    store: str = STORE
    content: bytes | None = None

    @property
    def name(self):
        return ChunkName(self.segment, self.slot, self.stamp)

    @cached_property
    def data(self):
        drawn = random.Random(f"{self.segment} {self.slot}")
        return self.content or drawn.randbytes(self.alpha * self.symbol_bytes)

    @property
    def symbols(self):
        return split_symbols(memoryview(self.data), self.symbol_bytes)

    @cached_property
    def head(self):
        place = bytes.fromhex(self.store), self.segment, self.slot
        header = ChunkHeader(*place, CODE, 1234, self.alpha, self.symbol_bytes, self.note)
        return pack_head(header, piece_sums(self.symbols))

    @cached_property
    def ref(self):
        return wire.ChunkRef(str(self.name), chunk_checksum(piece_sums(self.symbols)))

    def rebuild(self, step, **changes):
        """The request that makes this chunk from `step`."""
        fields = {
            "job": "job",
            "name": str(self.name),
            "code": CODE,
            "segment_bytes": 1234,
            "symbol_bytes": self.symbol_bytes,
            "slice_bytes": 65536,
            "checksum": self.ref.checksum,
            "note": self.note,
        }
        return wire.Rebuild(step=step, **fields | changes)

    def step(self, node, **changes):
        """The step that sends this chunk as it is."""
        return wire.Step(node, self.alpha, self.ref, tuple(range(self.alpha)), **changes)


def _serve(settings, listener, env, log_path, prepare):
    os.environ.update(env)
    with open(log_path, "a") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    if prepare:
        prepare()
    run_node(settings, listener)


class Nodes:
    """Nodes in one folder, and the client that a coordinator would have."""

    def __init__(self, folder):
        self.folder = folder
        self.client = NodeClient(ServiceSettings(dir=folder, port=0), STORE, SECRET)
        self.processes = {}
        self._http = httpx.Client(verify=False, trust_env=False, timeout=60)

    def settings(self, node, **changes):
        fields = {"dir": self.folder / node, "id": node, "store_id": STORE, "allow_faults": True}
        return NodeSettings(port=0, node_secret=SECRET, **fields | changes)

    def open_folder(self, node, **changes):
        return Folder(self.settings(node, **changes), LocalDisk(), random.SystemRandom())

    async def start(self, *nodes, env=None, prepare=None, **changes):
        """`prepare` is called in each new process before its node starts."""
        peers = dict(self.client.peers)
        for node in nodes:
            with listen("127.0.0.1", 0) as listener:
                scheme = "https" if "tls" in changes else "http"
                url = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
                peers[node] = wire.Peer(node, url, f"rack-{node}", "cluster")
                log = self.folder / f"{node}.log"
                arguments = self.settings(node, **changes), listener, env or {}, log, prepare
                self.processes[node] = PROCESSES.Process(target=_serve, args=arguments, daemon=True)
                self.processes[node].start()
        self.client.set_peers(peers.values())
        for node in self.processes:
            await self.hello(node, peers_version="1", peers=list(peers.values()))

    def kill(self, node):
        """Returns the exit code, which shows whether it had died already."""
        process = self.processes.pop(node)
        process.kill()
        process.join()
        return process.exitcode

    def stop(self, node, signum=signal.SIGTERM):
        process = self.processes.pop(node)
        os.kill(process.pid, signum)
        process.join()

    def close(self):
        self.client.close()
        self._http.close()
        for node in list(self.processes):
            self.kill(node)

    async def hello(self, node, **fields):
        return await self.client.hello(node, wire.Hello(**fields), 60)

    async def report_when(self, node, condition):
        """Say hello until a report meets `condition`."""
        async with asyncio.timeout(60):
            while not condition(report := await self.hello(node)):
                await asyncio.sleep(0.05)
        return report

    async def put(self, node, chunk, reserve=False):
        stored = await self.client.put(node, chunk.name, [chunk.head, chunk.data], reserve)
        return stored.disk

    async def read(self, node, chunk):
        into = memoryview(bytearray(len(chunk.data)))
        await self.client.read(node, chunk.ref, [(0, into)])
        return bytes(into)

    async def run(self, step, start, stop, job="job"):
        into = memoryview(bytearray(step.width * (stop - start)))
        tally = await self.client.run_step(wire.StepRequest(job, step, start, stop), [into])
        return bytes(into), tally

    def http(self, node, method, path, headers=None, **options):
        """A request by a client that shares no code with ours. A header of None is left out."""
        headers = {"authorization": f"Bearer {SECRET}", wire.TO: f"{STORE}/{node}"} | (
            headers or {}
        )
        sent = {name: value for name, value in headers.items() if value is not None}
        url = self.client.peers[node].url + path
        return self._http.request(method, url, headers=sent, **options)

    def metric(self, node, name):
        lines = self.http(node, "GET", "/_api/metrics").text.splitlines()
        return sum(float(x.split()[-1]) for x in lines if x.startswith(f"rackstore_node_{name}"))

    def path(self, node, chunk):
        if chunk.segment % 2:
            return self.folder / node / "catalog" / str(chunk.name)
        return self.folder / node / "chunks" / f"{chunk.segment >> 12:013x}" / str(chunk.name)


def flows(tally):
    return {(flow.source, flow.target): flow.size_bytes for flow in tally.flows}


async def eventually(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.02)
