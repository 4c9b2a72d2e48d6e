"""Which nodes answer: the heartbeat, and what the data path finds out in between."""

import asyncio
import logging
from collections.abc import Container, Iterable
from contextlib import suppress

from msgspec import msgpack
from xxhash import xxh3_64_hexdigest

from coordinator.catalog.database import Catalog
from coordinator.catalog.rows import ACTIVE, DRAINED, NodeRow
from coordinator.catalog.session import Session
from coordinator.cluster import roster
from coordinator.cluster.lineage import Lineage
from coordinator.cluster.member import Member, Refusal, State
from coordinator.cluster.placement import Placer
from coordinator.errors import Unavailable
from services.clock import Clock
from services.config.topology import Topology
from services.errors import DiskFull, NodeError, Refused, Unreachable
from services.logs import log
from services.protocol import wire
from services.protocol.node_client import NodeClient

HELLO_SECONDS = 8.0
"""A node that takes longer is down."""
PROMPT_SECONDS = 0.25
"""A node is slow if a ping takes this much longer than four pings of another node."""
SILENT_SECONDS = 2.2
"""Writes do without a rack whose nodes are all slow, and have answered nothing for so long."""
ANNOUNCE_SECONDS = 0.5


class Membership:
    def __init__(
        self, catalog: Catalog, lineage: Lineage, client: NodeClient, clock: Clock
    ) -> None:
        self.members: dict[str, Member] = {}
        self.placer = Placer(Topology(()))
        """Over the nodes that take new data."""
        self.out_of_space = False
        """The last write of a client's was refused, while disks were short of space."""
        self.writes = 0
        """How many of clients' writes have been stored or refused here."""
        self.all_up = False
        """Every node in service is prompt and has room, which spares each request a closer look."""
        self._lineage = lineage
        self._catalog, self._client, self._clock = catalog, client, clock
        self._rows: list[NodeRow] = []
        self._joined = False
        self._roster_version = -1
        self._peers_version = ""

    @property
    def peers(self) -> dict[str, wire.Peer]:
        return self._client.peers

    def in_service(self) -> list[Member]:
        return [member for member in self.members.values() if member.row.role != DRAINED]

    def racks_up(self, but_for: Container[str] = ()) -> set[str]:
        """Slow or full ones too, but not those that are silent."""
        since = self._clock.monotonic() - SILENT_SECONDS
        return {
            member.row.rack
            for node, member in self.members.items()
            if member.reliable
            and (member.prompt or member.answered_at > since)
            and node not in but_for
        }

    def note_answer(self, node: str) -> None:
        self.members[node].answered_at = self._clock.monotonic()

    def describe_trouble(self, nodes: Iterable[str] | None = None) -> str:
        """The nodes that are not up, for an error message."""
        members = self.in_service() if nodes is None else map(self.members.__getitem__, nodes)
        by_state: dict[str, dict[str, None]] = {}
        for member in members:
            if member.state != "up":
                name = f"{member.row.id} (rack {member.row.rack})"
                if member.state == "failing":
                    name = f"{member.row.id} (rack {member.row.rack}; {member.detail})"
                by_state.setdefault(member.state, {})[name] = None
        return "; ".join(f"{state}: {', '.join(names)}" for state, names in by_state.items())

    async def start(self, topology: Topology) -> None:
        """Hear from the nodes, and change nothing: the catalog may not be the latest."""
        self._adopt(roster.with_topology(await self._catalog.read(roster.read_roster), topology))
        if not self.members:
            raise Unavailable("the catalog lists no nodes yet; give --topology FILE")
        await self._lineage.refresh()
        await asyncio.gather(*map(self._sound_out, self.members.values()))

    async def join(self, topology: Topology) -> None:
        """Once the catalog is proven, enter the topology."""
        await self._catalog.write(lambda tx: roster.merge_topology(tx, topology), urgent=False)
        self._joined = True
        await self.refresh()

    async def refresh(self) -> None:
        """Take over what any coordinator has changed in the roster."""

        def look(session: Session) -> tuple[int, list[NodeRow] | None]:
            version = session.counter(roster.ROSTER)
            return version, roster.read_roster(session) if version > self._roster_version else None

        version, rows = await self._catalog.lookup(look)
        if rows and version > self._roster_version and self._joined:
            self._roster_version = version
            self._adopt(rows)

    async def beat(self) -> None:
        """Greet every node that has answered the last greeting, and question the others."""
        for member in self.members.values():
            if not self._start_hello(member):
                self.question(member.row.id)
        await self._lineage.refresh()
        await self.refresh()

    async def require_readable(self) -> None:
        """After a start, the only nodes that can vouch for the catalog may be slow to."""
        if self._lineage.is_readable:
            return
        unheard = [member for member in self.members.values() if member.maybe_slow]
        hellos = {hello for m in unheard if (hello := self._start_hello(m) or m.hello)}
        while not self._lineage.is_readable:
            if not hellos:
                raise Unavailable(self._lineage.problem)
            _, hellos = await asyncio.wait(hellos, return_when=asyncio.FIRST_COMPLETED)

    async def announce(self) -> None:
        """Bring the prompt nodes' marks up to date now, without waiting long for any."""
        behind = [m for n, m in self.members.items() if m.prompt and self._lineage.is_behind(n)]
        if hellos := [hello for member in behind if (hello := self._start_hello(member))]:
            await asyncio.wait(hellos, timeout=ANNOUNCE_SECONDS)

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
            elif isinstance(error, DiskFull) and member.reliable:
                member.refusal = Refusal(self._clock.monotonic())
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
            self.note_answer(member.row.id)

    def _start_hello(self, member: Member) -> asyncio.Task[None] | None:
        """None if the last one has not ended."""
        if member.hello and not member.hello.done():
            return None
        member.hello = asyncio.create_task(self._hello(member, HELLO_SECONDS))
        return member.hello

    async def _sound_out(self, member: Member) -> None:
        with suppress(NodeError):
            report = await self._client.hello(member.row.id, wire.Hello(), seconds=2)
            await self._lineage.hear(member.row, report, self._rows)

    async def _hello(self, member: Member, seconds: float) -> None:
        started = self._clock.monotonic()
        try:
            report = await self._exchange(member, seconds)
            took = self._clock.monotonic() - started
            self.note_answer(member.row.id)
            await self._lineage.hear(member.row, report, self._rows)
            await self._record_run(member, report)
        except NodeError as error:
            if member.heard_at < started:
                waited = self._clock.monotonic() - started
                hurried = seconds < HELLO_SECONDS and waited > seconds / 2
                maybe_slow = hurried and (member.answers or member.maybe_slow)
                self._set(member, "refused" if isinstance(error, Refused) else "down", str(error))
                member.maybe_slow = maybe_slow
        except Unavailable:
            pass  # It is the catalog that is in trouble.
        else:
            if member.heard_at <= started:
                member.heard_at = started
                self._take(member, report, took)

    async def _exchange(self, member: Member, seconds: float) -> wire.Report:
        """A node that lacks the latest list of its peers is greeted again, with it."""

        async def greet(with_peers: bool) -> wire.Report:
            peers = list(self.peers.values()) if with_peers else None
            hello = self._lineage.greeting(member.row.id, self._peers_version, peers)
            return await self._client.hello(member.row.id, hello, seconds)

        report = await greet(
            not member.report or member.report.peers_version != self._peers_version
        )
        if report.peers_version != self._peers_version and self._lineage.proven:
            report = await greet(with_peers=True)
        return report

    async def _record_run(self, member: Member, report: wire.Report) -> None:
        row = member.row
        if (
            self._joined
            and self._lineage.proven
            and (row.disk, row.boot) != (report.disk, report.boot)
        ):
            await self._catalog.write(
                lambda tx: roster.record_run(tx, row.id, report), urgent=False
            )
            if row.disk != report.disk:
                log("new disk", node=row.id, replaces=row.disk)
            member.row = member.row._replace(disk=report.disk, boot=report.boot)

    def _take(self, member: Member, report: wire.Report, took_seconds: float) -> None:
        if not member.answers or member.boot != report.boot:
            member.returns += 1
        member.report = report
        if member.refusal and not member.refusal.still_holds(report, self._clock.monotonic()):
            member.refusal = None
        if report.fault:
            self._set(member, "failing", report.fault)
        elif not member.prompt and took_seconds > 4 * PROMPT_SECONDS:
            self._set(member, "slow", f"it took {took_seconds:.1f} s to answer")
        elif report.full:
            self._set(member, "full", "its disk is full")
        else:
            self._set(member, "up", "")

    def _set(self, member: Member, state: State, detail: str) -> None:
        if state != member.state:
            if member.answers:
                member.down_since = self._clock.monotonic()
            level = logging.INFO if state == "up" else logging.WARNING
            log("node state", level, node=member.row.id, state=state, detail=detail)
        member.state, member.detail, member.maybe_slow = state, detail, False
        self._note_all_up()

    def _note_all_up(self) -> None:
        self.all_up = all(m.state == "up" and not m.refusal for m in self.in_service())

    def _adopt(self, rows: list[NodeRow]) -> None:
        for row in rows:
            self.members.setdefault(
                row.id, Member(row, down_since=self._clock.monotonic())
            ).row = row
        self._rows = rows
        peers = roster.as_peers(rows)
        self._client.set_peers(peers)
        self._peers_version = xxh3_64_hexdigest(msgpack.encode(peers))
        self.placer = Placer(roster.as_topology(row for row in rows if row.role == ACTIVE))
        self._note_all_up()
