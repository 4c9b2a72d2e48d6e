"""Carrying requests between processes: late, twice, or not at all.

It fails as TCP does. What cannot pass waits and arrives later, even if its sender has given up or
died by then; what is lost shows as a connection that is reset.
"""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from contextvars import Context, ContextVar
from dataclasses import dataclass
from typing import cast

from starlette.types import ASGIApp
from xxhash import xxh3_64

from services.http.client import Bytes, Reply
from simulator.world.exchange import Answer, Exchange, Request
from simulator.world.process import Process
from simulator.world.scheduler import Scheduler

COORDINATOR = "coordinator"
"""Users reach this host without trouble: the promises are about what it has answered."""
LATENCY_SECONDS = 0.002
MAX_NOISE_SECONDS = 5.0
"""The longest that noise delays a message, a repeat or a reset."""


@dataclass(eq=False)
class Trouble:
    """Of the messages between `hosts` and the rest. Shares are of those messages."""

    hosts: frozenset[str]
    cut: bool = False
    delay_seconds: float = 0
    lost_share: float = 0
    late_share: float = 0
    repeated_share: float = 0


@dataclass(eq=False)
class Connection:
    caller: Process
    host: str
    request: Request
    opened_at: float
    answer: asyncio.Future[Answer]
    server: Process | None = None
    exchange: Exchange | None = None


@dataclass(frozen=True)
class _Listener:
    process: Process
    app: ASGIApp


@dataclass(eq=False)
class _Packet:
    connection: Connection
    arrive: Callable[[Connection], None]


serving: ContextVar[Connection] = ContextVar("serving")
"""Within a server, the request that the present work is for."""


def url_of(host: str) -> str:
    return f"http://{host}.invalid"


class Network:
    """A host has the name of its process."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.trace = xxh3_64()
        """Of every request and answer, with its time."""
        self.on_request: list[Callable[[Connection], None]] = []
        self.on_answer: list[Callable[[Connection], None]] = []
        self._scheduler, self._random = scheduler, scheduler.random
        self._wire = Process("network", scheduler)
        self._listeners: dict[str, _Listener] = {}
        self._open: dict[Connection, None] = {}
        self._troubles: list[Trouble] = []
        self._held: list[_Packet] = []

    def listen(self, process: Process, app: ASGIApp) -> None:
        self._listeners[process.name] = _Listener(process, app)

    def hang_up(self, process: Process) -> None:
        """The process has ended: close its port and its connections."""
        self._listeners.pop(process.name, None)
        for connection in list(self._open):
            if connection.server is process:
                self._carry(connection, self._reset)
            elif connection.caller is process:
                self._carry(connection, self._disconnect)

    def begin(self, trouble: Trouble) -> None:
        self._troubles.append(trouble)

    def end(self, trouble: Trouble) -> None:
        self._troubles.remove(trouble)
        held, self._held = self._held, []
        for packet in held:
            self._carry(packet.connection, packet.arrive)

    def troubled(self, host: str) -> bool:
        return any(host in trouble.hosts for trouble in self._troubles)

    def transport(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> "Route":
        """A `TransportFactory`."""
        return Route(self, url, headers)

    async def ask(self, host: str, request: Request) -> Answer:
        """From the running process. Raises `ConnectionError`."""
        caller = cast(Process, asyncio.get_running_loop())
        connection = Connection(caller, host, request, caller.time(), caller.create_future())
        if caller.alive:
            self._note(connection, request.method + request.target, request.body)
            for watcher in list(self.on_request):
                watcher(connection)
            self._open[connection] = None
            self._carry(connection, self._accept)
        try:
            return await connection.answer
        except asyncio.CancelledError:
            self._carry(connection, self._disconnect)
            raise

    def _carry(self, connection: Connection, arrive: Callable[[Connection], None]) -> None:
        random, ends = self._random.random, (connection.caller.name, connection.host)
        delay = LATENCY_SECONDS * random()
        for trouble in () if connection.host == COORDINATOR else self._troubles:
            if (ends[0] in trouble.hosts) == (ends[1] in trouble.hosts):
                continue
            if trouble.cut:
                self._held.append(_Packet(connection, arrive))
                return
            delay += trouble.delay_seconds
            if arrive == self._accept and random() < trouble.repeated_share:
                self._wire.call_later(self._noise_seconds(), self._repeat, connection)
            if random() < trouble.late_share:
                delay += self._noise_seconds()
            if arrive != self._disconnect and random() < trouble.lost_share:
                arrive, delay = self._reset, self._noise_seconds()
        self._wire.call_later(delay, arrive, connection)

    def _noise_seconds(self) -> float:
        return MAX_NOISE_SECONDS * self._random.random() ** 4

    def _repeat(self, first: Connection) -> None:
        unheard = self._wire.create_future()
        unheard.cancel()
        self._accept(Connection(first.caller, first.host, first.request, first.opened_at, unheard))

    def _accept(self, connection: Connection) -> None:
        if listener := self._listeners.get(connection.host):
            connection.server, connection.exchange = listener.process, Exchange(connection.request)
            work = self._serve(listener.app, connection, connection.exchange)
            listener.process.create_task(work, context=Context())
        else:
            self._carry(connection, self._reset)

    async def _serve(self, app: ASGIApp, connection: Connection, exchange: Exchange) -> None:
        serving.set(connection)
        try:
            await app(connection.request.scope(), exchange.receive, exchange.send)
        except Exception as error:
            if connection.server and connection.server.alive:
                self._scheduler.fail(error)
        self._carry(connection, self._deliver if exchange.answer.whole else self._reset)

    def _deliver(self, connection: Connection) -> None:
        self._open.pop(connection, None)
        if connection.exchange and connection.caller.alive and not connection.answer.done():
            answer = connection.exchange.answer
            self._note(connection, str(answer.status), b"")
            connection.answer.set_result(answer)
            for watcher in self.on_answer:
                watcher(connection)

    def _reset(self, connection: Connection) -> None:
        self._disconnect(connection)
        if connection.caller.alive and not connection.answer.done():
            self._note(connection, "reset", b"")
            connection.answer.set_exception(ConnectionResetError("the connection was reset"))

    def _disconnect(self, connection: Connection) -> None:
        self._open.pop(connection, None)
        if connection.exchange and connection.server and connection.server.alive:
            connection.exchange.disconnect()

    def _note(self, connection: Connection, what: str, body: bytes) -> None:
        line = f"{self._scheduler.now} {connection.caller.name} {connection.host} {what}"
        self.trace.update(line.encode())
        self.trace.update(body)


@dataclass(frozen=True)
class Route:
    """The `Transport` to one node."""

    network: Network
    url: str
    headers: dict[str, str]

    async def request(
        self, method: str, path: str, body: Sequence[Bytes] = (), into: Sequence[memoryview] = ()
    ) -> Reply:
        host = self.url.removeprefix("http://").removesuffix(".invalid")
        answer = await self.network.ask(host, Request(method, path, self.headers, b"".join(body)))
        if answer.status != 200 or not into:
            return Reply(answer.status, answer.headers, answer.body)
        if len(answer.body) != sum(map(len, into)):
            raise ConnectionError("the reply's body is not as long as asked for")
        rest = memoryview(answer.body)
        for buffer in into:
            buffer[:], rest = rest[: len(buffer)], rest[len(buffer) :]
        return Reply(answer.status, answer.headers, bytearray())

    def close(self) -> None:
        pass
