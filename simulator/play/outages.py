"""Faults that keep services from running or being heard, and destroy nothing that was synced."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from services.errors import NodeError
from services.protocol import wire
from simulator.oracle.harm import HELLO, Harm
from simulator.play.timeline import NotPlayed, Timeline
from simulator.scenario import Event
from simulator.world.disk import Access
from simulator.world.hosts import Host, NodeHost, out_of_reach
from simulator.world.network import Connection, Trouble, url_of
from simulator.world.site import Site

FUSE_SECONDS = 3.0
"""A service that is to crash in the middle of something gets this long to begin it."""


@contextmanager
def kept_down(hosts: Sequence[Host]) -> Iterator[None]:
    with ExitStack() as stack:
        for host in hosts:
            stack.enter_context(host.kept_down())
        yield


class Outages:
    def __init__(self, site: Site, harm: Harm, timeline: Timeline) -> None:
        self._timeline = timeline
        self._site, self._harm, self._scheduler = site, harm, site.scheduler

    async def kill(self, event: Event) -> None:
        with kept_down(hosts := self._hosts(event)):
            for host in hosts:
                host.kill()
            await self._timeline.sleep(event.seconds)

    async def stop(self, event: Event) -> None:
        with kept_down(hosts := self._hosts(event)):
            await asyncio.gather(*(host.stop() for host in hosts))
            await self._timeline.sleep(event.seconds)

    async def power_cut(self, event: Event) -> None:
        await self._go_dark(self._hosts(event), event.seconds)

    async def crash(self, event: Event) -> None:
        """A power cut amid a node's work on its disk, or a coordinator's on the nodes."""
        await asyncio.gather(*(self._crash(h, event) for h in self._hosts(event)))

    async def freeze(self, event: Event) -> None:
        with self._harm.holding_up(), ExitStack() as stack:
            for host in self._hosts(event):
                stack.enter_context(host.kept_frozen())
            await self._timeline.sleep(event.seconds)

    async def partition(self, event: Event) -> None:
        await self._trouble(Trouble(self._names(event), cut=True), event.seconds)

    async def slow(self, event: Event) -> None:
        delay_seconds = 0.02 * event.amount**2
        await self._trouble(Trouble(self._names(event), delay_seconds=delay_seconds), event.seconds)

    async def noise(self, event: Event) -> None:
        share = 0.02 * event.amount
        troubles = [
            Trouble(frozenset([name]), lost_share=share, late_share=share, repeated_share=share)
            for name in sorted(self._names(event))
        ]
        await asyncio.gather(*(self._trouble(trouble, event.seconds) for trouble in troubles))

    async def lie(self, event: Event) -> None:
        if not (hosts := self._site.nodes_of(event.target)):
            raise NotPlayed
        await asyncio.gather(*(self._lie(host, event) for host in hosts))

    async def _lie(self, host: NodeHost, event: Event) -> None:
        client = self._site.coordinator.node_client()
        client.set_peers([wire.Peer(host.name, url_of(host.name), "", "")])
        host.lies += 1
        with suppress(NodeError):
            await client.set_faults(host.name, wire.Faults(lie=True))
        await self._timeline.sleep(event.seconds)
        while host.process:
            with suppress(NodeError):
                await client.set_faults(host.name, wire.Faults())
                break
            await asyncio.sleep(1)
        host.lies -= 1

    async def _crash(self, host: Host, event: Event) -> None:
        steps_left, blown = event.amount, asyncio.Event()

        def step() -> None:
            nonlocal steps_left
            steps_left -= 1
            if steps_left <= 0:
                blown.set()

        def on_disk(access: Access) -> None:
            if access in Access.WRITE | Access.SYNC:
                step()
            if blown.is_set():
                out_of_reach(access)

        def on_request(connection: Connection) -> None:
            if connection.caller.name == host.name and connection.request.target != HELLO:
                step()

        with ExitStack() as stack:
            if isinstance(host, NodeHost):
                host.disk.hindrances.append(on_disk)
                stack.callback(host.disk.hindrances.remove, on_disk)
            else:
                self._site.network.on_request.append(on_request)
                stack.callback(self._site.network.on_request.remove, on_request)
            with suppress(TimeoutError):
                async with asyncio.timeout(FUSE_SECONDS):
                    await blown.wait()
        await self._go_dark([host], event.seconds)

    async def _go_dark(self, hosts: Sequence[Host], seconds: float) -> None:
        """A machine with no power resets no connection."""
        silence = Trouble(frozenset(host.name for host in hosts), cut=True)
        self._site.network.begin(silence)
        with self._harm.holding_up(), kept_down(hosts):
            for host in hosts:
                host.kill()
                if isinstance(host, NodeHost):
                    host.disk.cut_power(self._scheduler.random)
            await self._timeline.sleep(seconds)
            self._site.network.end(silence)

    async def _trouble(self, trouble: Trouble, seconds: float) -> None:
        self._site.network.begin(trouble)
        with self._harm.holding_up():
            await self._timeline.sleep(seconds)
        self._site.network.end(trouble)

    def _hosts(self, event: Event) -> list[Host]:
        if not (hosts := self._site.hosts_of(event.target)):
            raise NotPlayed
        return hosts

    def _names(self, event: Event) -> frozenset[str]:
        return frozenset(host.name for host in self._hosts(event))
