"""The node protocol from the caller's side, for the coordinator and for nodes alike."""

import asyncio
import logging
import ssl
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import msgpack
from xxhash import xxh3_64

from services.clock import Clock
from services.config.settings import ServiceSettings
from services.errors import KINDS, NodeError, Unreachable
from services.faults.links import Links
from services.http.client import Bytes, Pool, Reply
from services.http.descriptors import is_shortage, shares
from services.logs import log
from services.protocol import wire
from services.protocol.chunk import ChunkName
from services.protocol.deadlines import Deadlines
from services.protocol.lanes import Lane, Lanes
from services.protocol.transport import Transport, TransportFactory
from services.traffic import COORDINATOR, Flow, Tally

T = TypeVar("T")

PING_SECONDS = 2.0
REQUEST_SECONDS = 30.0
PLAN_SECONDS = 600.0
"""Plans may queue behind capped links. The coordinator gives up sooner if a helper goes down."""
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.01, 0.5
"""Between tries while this host is short of descriptors, memory or ports."""
WARN_SECONDS = 60

_UNDECODABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_decode_tally = msgspec.json.Decoder(Tally).decode


class Stored(NamedTuple):
    disk: str
    boot: str
    """The run of the node that took the chunk. A node of the first release does not say."""


class _Route(msgspec.Struct, frozen=True):
    """A transport's headers are fixed, so writes to a node's reserve have one of their own."""

    node: str
    reserve: bool


class NodeClient:
    """Every method takes a node's id, and raises a `NodeError` that names the node to blame.

    What this host lacks is never such an error. A request waits for it, and the node's time
    starts only then.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        store_id: str,
        secret: str,
        caller: str = COORDINATOR,
        *,
        transport: TransportFactory | None = None,
        clock: Clock = time,
    ) -> None:
        self.peers: dict[str, wire.Peer] = {}
        self._store_id, self._secret, self._caller = store_id, secret, caller
        self.tls = ssl.create_default_context(cafile=settings.tls.ca) if settings.tls.ca else None
        self._links = Links(settings.links, clock) if settings.links else None
        self._open_transport = transport or Pool(clock)
        self._lanes = Lanes(shares().requests)
        self._deadlines = Deadlines()
        self._clock, self._warn_at = clock, clock.monotonic()
        self._transports: dict[_Route, Transport] = {}
        self._closed = False

    def set_peers(self, peers: Iterable[wire.Peer]) -> None:
        """`peers` stays the same dictionary, so whoever holds it sees the change."""
        listed = {peer.id: peer for peer in peers}
        for gone in self.peers.keys() - listed.keys():
            del self.peers[gone]
        self.peers.update(listed)
        for route, transport in list(self._transports.items()):
            if route.node not in self.peers or self.peers[route.node].url != transport.url:
                self._transports.pop(route).close()

    def close(self) -> None:
        self._closed = True
        while self._transports:
            self._transports.popitem()[1].close()

    async def put(
        self, node: str, name: ChunkName, parts: Sequence[Bytes], reserve: bool = False
    ) -> Stored:
        """Store a chunk durably, given as its head and symbols.

        With `reserve`, a data chunk may use the node's reserve, down to a quarter of it.
        """
        if self._links:
            await self._carry(self._links, self._caller, node, sum(map(len, parts)))
        reply = await self._request(node, "PUT", f"/v1/chunks/{name}", parts, reserve=reserve)
        if wire.DISK not in reply.headers:
            raise _not_the_protocol(node, reply)
        return Stored(reply.headers[wire.DISK], reply.headers.get(wire.BOOT, ""))

    async def read(
        self,
        node: str,
        chunk: wire.ChunkRef,
        spans: Sequence[tuple[int, memoryview]],
        quarantine: bool = True,
    ) -> Tally:
        """Fill each buffer with verified bytes from its offset, counted from the first symbol.

        Without `quarantine`, a chunk that is corrupt is left where it is.
        """
        if len(spans) > wire.MAX_SPANS or not spans:
            tally = Tally()
            for at in range(0, len(spans), wire.MAX_SPANS):
                part = spans[at : at + wire.MAX_SPANS]
                tally.add(await self.read(node, chunk, part, quarantine))
            return tally
        wanted, into = [], []
        for offset, buffer in spans:
            wanted.append(f"{offset}:{len(buffer)}")
            into.append(buffer)
        path = f"/v1/chunks/{chunk.name}?checksum={chunk.checksum.hex()}&spans={','.join(wanted)}"
        if not quarantine:
            path += "&quarantine=0"
        return await self._receive(node, "GET", path, (), into, REQUEST_SECONDS)

    async def run_step(self, request: wire.StepRequest, into: Sequence[memoryview]) -> Tally:
        """Have a step's node run it. Its symbols, joined, fill the buffers."""
        node, body = request.step.node, [msgpack.encode(request)]
        lane = self._lanes.steps(request.step)
        return await self._receive(node, "POST", "/v1/steps", body, into, PLAN_SECONDS, lane)

    async def rebuild(self, request: wire.Rebuild) -> wire.Rebuilt:
        node, lane = request.step.node, self._lanes.jobs
        return await self._call(node, "rebuild", request, wire.Rebuilt, PLAN_SECONDS, lane)

    async def received(self, node: str, job: str) -> Tally:
        return _decode(node, await self._request(node, "GET", f"/v1/received?job={job}"), Tally)

    async def check(self, node: str, request: wire.Check) -> wire.Checked:
        return await self._call(
            node, "check", request, wire.Checked, PLAN_SECONDS, self._lanes.jobs
        )

    async def describe(self, node: str, names: list[str]) -> list[wire.Description]:
        return await self._call(node, "describe", wire.Names(names), list[wire.Description])

    async def hello(self, node: str, hello: wire.Hello, seconds: float) -> wire.Report:
        lane = self._lanes.heartbeats(node, len(self.peers))
        return await self._call(node, "hello", hello, wire.Report, seconds, lane)

    async def append(self, node: str, append: wire.Append) -> None:
        if self._links:
            await self._carry(self._links, self._caller, node, len(append.record))
        await self._request(node, "POST", "/v1/log", [msgpack.encode(append)])

    async def records(self, node: str, after: int) -> list[bytes]:
        """Raises `BadRequest` for a node of the first release, which keeps no log."""
        return _decode(
            node, await self._request(node, "GET", f"/v1/log?after={after}"), list[bytes]
        )

    async def names(self, node: str, after: str, catalog: bool) -> list[str]:
        reply = await self._request(node, "GET", f"/v1/chunks?after={after}&catalog={catalog:d}")
        return _decode(node, reply, wire.Listing).names

    async def delete(self, node: str, names: list[str]) -> None:
        await self._request(node, "POST", "/v1/delete", [msgpack.encode(wire.Names(names))])

    async def ping(self, node: str, seconds: float = PING_SECONDS) -> None:
        lane = self._lanes.heartbeats(node, len(self.peers))
        await self._request(node, "GET", "/v1/ping", seconds=seconds, lane=lane)

    async def set_faults(self, node: str, faults: wire.Faults) -> None:
        await self._request(node, "POST", "/v1/faults", [msgpack.encode(faults)])

    async def _call(
        self,
        node: str,
        route: str,
        message: object,
        kind: type[T],
        seconds: float = REQUEST_SECONDS,
        lane: Lane | None = None,
    ) -> T:
        body = [msgpack.encode(message)]
        reply = await self._request(node, "POST", f"/v1/{route}", body, seconds=seconds, lane=lane)
        return _decode(node, reply, kind)

    async def _receive(
        self,
        node: str,
        method: str,
        path: str,
        body: Sequence[Bytes],
        into: Sequence[memoryview],
        seconds: float,
        lane: Lane | None = None,
    ) -> Tally:
        reply = await self._request(node, method, path, body, into, seconds, lane)
        checksum, size = xxh3_64(), 0
        for part in into:
            checksum.update(part)
            size += len(part)
        if checksum.hexdigest() != reply.headers.get(wire.CHECKSUM):
            raise Unreachable(f"a reply from node {node} was damaged on its way", node)
        if self._links:
            await self._carry(self._links, node, self._caller, size)
        try:
            tally = _decode_tally(reply.headers.get(wire.TALLY, ""))
        except _UNDECODABLE:
            raise _not_the_protocol(node, reply) from None
        tally.flows.append(Flow(node, self._caller, size))
        return tally

    async def _carry(self, links: Links, source: str, target: str, size_bytes: int) -> None:
        await links.carry(self.peers.get(source), self.peers.get(target), size_bytes)

    async def _request(
        self,
        node: str,
        method: str,
        path: str,
        body: Sequence[Bytes] = (),
        into: Sequence[memoryview] = (),
        seconds: float = REQUEST_SECONDS,
        lane: Lane | None = None,
        reserve: bool = False,
    ) -> Reply:
        route, reply, pause_seconds = _Route(node, reserve), None, FIRST_PAUSE_SECONDS
        lane = lane or self._lanes.transfers
        if not lane.enter_at_once():
            await lane.enter_in_turn()
        try:
            while reply is None:
                transport = self._transports.get(route) or self._connect(route)
                try:
                    request = transport.request(method, path, body, into)
                    reply = await self._deadlines.wait(request, seconds)
                except OSError as error:
                    if isinstance(error, TimeoutError) and not error.errno:
                        message = f"node {node} did not answer in {seconds:g} s"
                        raise Unreachable(message, node) from None
                    if not is_shortage(error):
                        raise Unreachable(f"node {node} is unreachable: {error}", node) from None
                    self._warn(error)
                    await asyncio.sleep(pause_seconds)
                    pause_seconds = min(2 * pause_seconds, LONGEST_PAUSE_SECONDS)
        finally:
            lane.leave()
        if reply.status in (200, 204):
            return reply
        failure = _decode(node, reply, wire.Failure)
        refusal = KINDS.get(failure.kind, NodeError)(
            failure.message, failure.node or node, failure.chunk
        )
        refusal.tally = failure.tally
        raise refusal

    def _warn(self, shortage: OSError) -> None:
        if (now := self._clock.monotonic()) >= self._warn_at:
            self._warn_at = now + WARN_SECONDS
            log("requests to nodes wait", logging.WARNING, cause=str(shortage))

    def _connect(self, route: _Route) -> Transport:
        node = route.node
        if self._closed:
            raise Unreachable(f"node {node} is not asked, since this service is stopping", node)
        if node not in self.peers:
            raise Unreachable(f"the address of node {node} is not known yet", node)
        headers = {"authorization": f"Bearer {self._secret}", wire.TO: f"{self._store_id}/{node}"}
        if self._caller != COORDINATOR:
            headers[wire.FROM] = self._caller
        if route.reserve:
            headers[wire.RESERVE] = "1"
        self._transports[route] = self._open_transport(self.peers[node].url, headers, self.tls)
        return self._transports[route]


def _decode(node: str, reply: Reply, kind: type[T]) -> T:
    try:
        return msgpack.decode(reply.body, type=kind)
    except _UNDECODABLE:
        raise _not_the_protocol(node, reply) from None


def _not_the_protocol(node: str, reply: Reply) -> Unreachable:
    message = f"node {node} answered {reply.status} in something other than the node protocol"
    return Unreachable(message, node)
