"""Faults of the disks. None is played that would leave a segment beyond any store's reach."""

import errno
from collections.abc import Callable, Mapping
from contextlib import ExitStack

from simulator.oracle.census import copies_among
from simulator.oracle.judge import Judge
from simulator.play.outages import kept_down
from simulator.play.timeline import NotPlayed, Timeline
from simulator.scenario import Event
from simulator.world.disk import Access, os_error
from simulator.world.hosts import NodeHost
from simulator.world.inodes import Directory
from simulator.world.site import RESERVE_BYTES, Site


class Damage:
    def __init__(self, site: Site, judge: Judge, timeline: Timeline) -> None:
        self._timeline = timeline
        self._site, self._judge, self._random = site, judge, site.scheduler.random
        self._images: dict[str, Directory] = {}

    def back_up(self, event: Event) -> None:
        for host in self._site.nodes_of(event.target):
            self._images[host.name] = host.disk.root.copy()

    async def wipe(self, event: Event) -> None:
        """The disk that is taken out may be put back by `old_disk`."""
        await self._swap(dict.fromkeys(self._site.nodes_of(event.target)), event.seconds)

    async def old_disk(self, event: Event) -> None:
        """Not into a node that is off for good, whose copies no store could use or delete."""
        hosts = [host for host in self._site.nodes_of(event.target) if not host.is_retired]
        images = {host: self._images[host.name] for host in hosts if host.name in self._images}
        await self._swap(images, event.seconds)

    async def corrupt(self, event: Event) -> None:
        played = False
        for host in self._site.nodes_of(event.target):
            copies, files = self._judge.census.on(host.name), dict(host.disk.root.files())
            for copy in self._random.sample(copies, min(event.amount, len(copies))):
                if self._judge.survives([copy]):
                    file, played = files[copy.path], True
                    file.content = file.synced = self._spoiled(file.content)
                    host.disk.changes += 1
                    self._judge.harm.destroyed([copy], silent=True)
        if not played:
            raise NotPlayed

    async def unreadable(self, event: Event) -> None:
        harm = self._judge.harm
        hosts = [h for h in self._site.nodes_of(event.target) if h.name not in harm.hidden]
        for host in hosts:
            harm.hide(host.name, self._judge.census.on(host.name))
        number = self._random.choice([errno.EIO, errno.EACCES])
        await self._hinder(hosts, _failing(Access.READ, number), event.seconds, of_reads=True)
        for host in hosts:
            del harm.hidden[host.name]

    async def unwritable(self, event: Event) -> None:
        access = self._random.choice([Access.WRITE, Access.SYNC])
        number = self._random.choice([errno.EIO, errno.EROFS, errno.ENOSPC])
        hosts = self._site.nodes_of(event.target)
        if number == errno.ENOSPC:
            self._judge.cramped.update(host.name for host in hosts)
        await self._hinder(hosts, _failing(access, number), event.seconds, of_reads=False)

    async def flaky_disk(self, event: Event) -> None:
        def now_and_then(access: Access) -> None:
            if self._random.random() < 0.02 * event.amount:
                raise os_error(errno.EIO)

        hosts = self._site.nodes_of(event.target)
        await self._hinder(hosts, now_and_then, event.seconds, of_reads=True)

    async def full(self, event: Event) -> None:
        """Something else takes the disk's space: all but some kilobytes, or the reserve too."""
        if not (hosts := self._site.nodes_of(event.target)):
            raise NotPlayed
        room = self._random.choice([0, RESERVE_BYTES]) + 1024 * event.amount
        taken = {host: max(0, host.disk.usage("/").free_bytes - room) for host in hosts}
        for host, size_bytes in taken.items():
            host.disk.foreign_bytes += size_bytes
            self._judge.cramped.add(host.name)
        await self._timeline.sleep(event.seconds)
        for host, size_bytes in taken.items():
            host.disk.foreign_bytes -= size_bytes

    async def _swap(self, images: Mapping[NodeHost, Directory | None], seconds: float) -> None:
        """As many of the disks as the data can do without."""
        hosts = self._random.sample(list(images), len(images))
        swapped = [host for host in hosts if self._swap_one(host, images[host])]
        if not swapped:
            raise NotPlayed
        with kept_down(swapped):
            await self._timeline.sleep(seconds)

    def _swap_one(self, host: NodeHost, image: Directory | None) -> bool:
        judge = self._judge
        there = dict.fromkeys(judge.census.on(host.name))
        arriving = dict.fromkeys(copies_among(host.name, image.files() if image else ()))
        if not judge.survives(there, arriving):
            return False
        judge.harm.destroyed((copy for copy in there if copy not in arriving), silent=False)
        judge.strays.turned_up(copy for copy in arriving if copy not in there)
        host.kill()
        self._images[host.name] = host.disk.root.copy()
        host.disk.replace(image)
        return True

    async def _hinder(
        self,
        hosts: list[NodeHost],
        hindrance: Callable[[Access], None],
        seconds: float,
        of_reads: bool,
    ) -> None:
        if not hosts:
            raise NotPlayed
        with ExitStack() as stack:
            for host in hosts:
                host.disk.hindrances.append(hindrance)
                stack.callback(host.disk.hindrances.remove, hindrance)
                if of_reads:
                    stack.enter_context(host.failing_reads())
            await self._timeline.sleep(seconds)

    def _spoiled(self, data: bytes) -> bytes:
        at = self._random.randrange(len(data))
        flipped = data[:at] + bytes([data[at] ^ 1 << self._random.randrange(8)]) + data[at + 1 :]
        return self._random.choice([flipped, flipped, data[:at], data + b"\0"])


def _failing(access: Access, number: int) -> Callable[[Access], None]:
    def hindrance(wanted: Access) -> None:
        if wanted is access:
            raise os_error(number)

    return hindrance
