"""Which nodes answer: the heartbeat, and what the data path finds out in between."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from msgspec import msgpack
from xxhash import xxh3_64_hexdigest

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, DRAINED, CounterRow, NodeRow
from coordinator.catalog.session import COMMIT, STALE, Session
from coordinator.cluster import roster
from coordinator.cluster.placement import Placer
from coordinator.errors import Unavailable
from services.clock import Clock
from services.config.topology import Topology
from services.errors import DiskFull, NodeError, Refused, Unreachable
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient

State = Literal["up", "slow", "down", "full", "refused"]

HELLO_SECONDS = 8.0
"""A node that takes longer is down."""
PROMPT_SECONDS = 0.25
"""A node is slow if a ping takes this much longer than four pings of another node."""


@dataclass(eq=False)
class Member:
    row: NodeRow
    state: State = "down"
    detail: str = "not heard from yet"
    down_since: float = 0.0
    report: wire.Report | None = None
    heard_at: float = 0.0
    """When the latest greeting that it answered was sent. Older failures are no news."""
    maybe_slow: bool = True
    """It is down only for missing a brief greeting, and may yet answer a full one."""
    returns: int = 0
    """How often it has come back, or restarted."""
    hello: asyncio.Task[None] | None = None
    ping: asyncio.Task[None] | None = None
    pinged_at: float = 0.0

    @property
    def answers(self) -> bool:
        return self.state in ("up", "full", "slow")

    @property
    def prompt(self) -> bool:
        return self.state in ("up", "full")


class Membership:
    def __init__(self, catalog: Catalog, client: NodeClient, clock: Clock) -> None:
        self.members: dict[str, Member] = {}
        self.placer = Placer(Topology(()))
        """Over the nodes that take new data."""
        self.stale_mark = 0
        self.changes = 0
        """Grows whenever the roster changes or a node's state does."""
        self._catalog, self._client, self._clock = catalog, client, clock
        self._roster_version = -1
        self._peers_version = ""

    @property
    def problem(self) -> str | None:
        """Why nothing may be served, changed or cleaned up."""
        if not self.stale_mark:
            return None
        return (
            f"the catalog is empty or out of date: the store has seen commit {self.stale_mark}, "
            "which it lacks. Nothing is served or deleted until it is rebuilt: "
            "stop the coordinator and run `rackstore recover`"
        )

    def require_current(self) -> None:
        if self.stale_mark:
            raise Unavailable(self.problem)

    @property
    def peers(self) -> dict[str, wire.Peer]:
        return self._client.peers

    def in_service(self) -> list[Member]:
        return [member for member in self.members.values() if member.row.role != DRAINED]

    def describe_trouble(self, nodes: Iterable[str] | None = None) -> str:
        """The nodes that are not up, for an error message."""
        members = self.in_service() if nodes is None else map(self.members.__getitem__, nodes)
        by_state: dict[str, dict[str, None]] = {}
        for member in members:
            if member.state != "up":
                name = f"{member.row.id} (rack {member.row.rack})"
                by_state.setdefault(member.state, {})[name] = None
        return "; ".join(f"{state}: {', '.join(names)}" for state, names in by_state.items())

    async def start(self, topology: Topology) -> None:
        """Hear from the nodes before the catalog is changed, in case it is not the latest."""
        self._adopt(roster.with_topology(await self._catalog.read(roster.read_roster), topology))
        if not self.members:
            raise Unavailable("the catalog lists no nodes yet; give --topology FILE")
        await self._note_stale(await self._catalog.read(lambda s: s.counter(STALE)))
        await asyncio.gather(*(self._check_mark(node) for node in self.members))
        if not self.stale_mark:
            await self._catalog.write(lambda tx: roster.merge_topology(tx, topology), urgent=False)
            await self.refresh()
        await self.greet(self.members, seconds=2)

    async def refresh(self) -> None:
        """Take over what any coordinator has changed in the roster."""

        def look(session: Session) -> tuple[int, int, list[NodeRow] | None]:
            version = session.counter(roster.ROSTER)
            rows = roster.read_roster(session) if version > self._roster_version else None
            return session.counter(STALE), version, rows

        stale, version, rows = await self._catalog.lookup(look)
        self.stale_mark = self.stale_mark or stale
        if rows and version > self._roster_version and not self.stale_mark:
            self._roster_version = version
            self._adopt(rows)

    async def beat(self) -> None:
        """Greet every node that has answered the last greeting, and question the others."""
        for member in self.members.values():
            if member.hello and not member.hello.done():
                self.question(member.row.id)
            else:
                member.hello = asyncio.create_task(self._hello(member, HELLO_SECONDS))
        await self.refresh()

    async def greet(self, nodes: Iterable[str], seconds: float = HELLO_SECONDS) -> None:
        """Find out now how these nodes are."""
        await asyncio.gather(*(self._hello(self.members[node], seconds) for node in nodes))

    async def ask_again(self, nodes: Iterable[str]) -> None:
        """A brief greeting before a refusal. Slow nodes are spared: they would pass for down."""
        doubtful = {node for node in nodes if self.members[node].state not in ("up", "slow")}
        await self.greet(doubtful, seconds=1)

    def stop(self) -> None:
        for member in self.members.values():
            for task in (member.hello, member.ping):
                if task:
                    task.cancel()

    def blame(self, error: NodeError) -> None:
        """Learn from a request of this coordinator's that failed."""
        if member := self.members.get(error.node):
            if isinstance(error, Unreachable):
                self._set(member, "down", str(error))
            elif isinstance(error, Refused):
                self._set(member, "refused", str(error))
            elif isinstance(error, DiskFull):
                self._set(member, "full", str(error))

    def question(self, node: str) -> None:
        """A request to this node is taking long. Find out whether it is slow, or all is busy."""
        member, now = self.members[node], self._clock.monotonic()
        idle = member.ping is None or member.ping.done()
        if member.prompt and idle and now - member.pinged_at > 2 * PROMPT_SECONDS:
            member.pinged_at = now
            member.ping = asyncio.create_task(self._compare(member))

    async def _compare(self, member: Member) -> None:
        others = [m for m in self.members.values() if m.prompt and m.row.rack != member.row.rack]
        others = sorted(others, key=lambda other: other.pinged_at)[:2]
        started = self._clock.monotonic()
        suspect, *controls = [asyncio.create_task(self._ping(m)) for m in (member, *others)]
        try:
            if controls:
                await asyncio.wait([suspect, *controls], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait(
                [suspect], timeout=PROMPT_SECONDS + 3 * (self._clock.monotonic() - started)
            )
            if not suspect.done() and member.prompt:
                self._set(member, "slow", "it is much slower to answer than the others")
        finally:
            suspect.cancel()

    async def _ping(self, member: Member) -> None:
        with suppress(NodeError):
            await self._client.ping(member.row.id, HELLO_SECONDS)

    async def _check_mark(self, node: str) -> None:
        try:
            report = await self._client.hello(node, wire.Hello(), seconds=2)
        except NodeError:
            return
        await self._compare_mark(report.mark)

    async def _compare_mark(self, mark: int) -> None:
        if mark > self._catalog.commit and not self.stale_mark:
            latest = await self._catalog.lookup(lambda session: session.counter(COMMIT))
            self._catalog.commit = max(self._catalog.commit, latest)
            if mark > latest:
                await self._note_stale(mark)

    async def _note_stale(self, mark: int) -> None:
        if mark and not self.stale_mark:
            self.stale_mark = mark
            await self._catalog.write(lambda tx: tx.put(CounterRow(STALE, mark)))
            log("stale catalog", logging.ERROR, problem=self.problem)

    async def _hello(self, member: Member, seconds: float) -> None:
        node, started = member.row.id, self._clock.monotonic()
        try:
            known = member.report.peers_version if member.report else None
            report = await self._client.hello(node, self._greeting(known), seconds)
            if report.peers_version != self._peers_version and not self.stale_mark:
                report = await self._client.hello(node, self._greeting(None), seconds)
            took = self._clock.monotonic() - started
            await self._compare_mark(report.mark)
            if report.disk != member.row.disk and not self.stale_mark:
                await self._catalog.write(
                    lambda tx: roster.record_disk(tx, node, report.disk), urgent=False
                )
                log("new disk", node=node, replaces=member.row.disk)
                member.row = member.row._replace(disk=report.disk)
        except NodeError as error:
            if member.heard_at < started:
                hurried = (
                    seconds < HELLO_SECONDS and self._clock.monotonic() - started > seconds / 2
                )
                maybe_slow = hurried and (member.answers or member.maybe_slow)
                self._set(member, "refused" if isinstance(error, Refused) else "down", str(error))
                member.maybe_slow = maybe_slow
            return
        except Unavailable:
            return
        if member.heard_at > started:
            return
        member.heard_at = started
        if not member.answers or (member.report and member.report.boot != report.boot):
            member.returns += 1
        member.report = report
        if not member.prompt and took > 4 * PROMPT_SECONDS:
            self._set(member, "slow", f"it took {took:.1f} s to answer")
        else:
            self._set(member, *(("full", "its disk is full") if report.full else ("up", "")))

    def _greeting(self, known_version: str | None) -> wire.Hello:
        if self.stale_mark:
            return wire.Hello()
        peers = None if known_version == self._peers_version else list(self._client.peers.values())
        return wire.Hello(self._catalog.commit, self._peers_version, peers)

    def _set(self, member: Member, state: State, detail: str) -> None:
        if state != member.state:
            if member.answers:
                member.down_since = self._clock.monotonic()
            level = logging.INFO if state == "up" else logging.WARNING
            log("node state", level, node=member.row.id, state=state, detail=detail)
            self.changes += 1
        member.state, member.detail, member.maybe_slow = state, detail, False

    def _adopt(self, rows: list[NodeRow]) -> None:
        for row in rows:
            self.members.setdefault(
                row.id, Member(row, down_since=self._clock.monotonic())
            ).row = row
        peers = roster.as_peers(rows)
        self._client.set_peers(peers)
        self._peers_version = xxh3_64_hexdigest(msgpack.encode(peers))
        self.placer = Placer(roster.as_topology(row for row in rows if row.role == ACTIVE))
        self.changes += 1
