"""The node's chunks as the event loop sees them: verified, durable, and with errors told apart."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from random import Random
from typing import TypeVar

from services.clock import Clock
from services.config.settings import NodeSettings
from services.errors import NodeError
from services.protocol.chunk import ChunkName
from services.protocol.wire import MAX_NAMES
from storagenode.disk.appender import Appender
from storagenode.disk.chunkfile import ChunkFile, Read
from storagenode.disk.health import Health, Trial
from storagenode.disk.holder import FolderHolder
from storagenode.disk.probe import DiskProbe
from storagenode.disk.reader import ChunkReader
from storagenode.disk.space import SpaceManager
from storagenode.disk.writer import ChunkWriter
from storagenode.executors import Executors
from storagenode.filesystem.errors import explain
from storagenode.filesystem.interface import Disk
from storagenode.folder.folder import Folder
from storagenode.metrics import Metrics

T = TypeVar("T")

MAX_LOOP_READ_BYTES = 4 * 1024 * 1024
"""Larger reads go to a thread even if they are cached, so that small requests are not held up."""


class ChunkStore:
    def __init__(
        self,
        settings: NodeSettings,
        disk: Disk,
        executors: Executors,
        clock: Clock,
        random: Random,
        metrics: Metrics,
    ) -> None:
        self.id = bytes.fromhex(settings.store_id)
        self.health = Health(clock)
        self.holder = FolderHolder(settings, disk, executors.background, random, self.health)
        self.space = SpaceManager(disk, settings.reserve_bytes, clock)
        self.probe = DiskProbe(self.holder, self.space, self.health, executors.background, clock)
        self.reader = ChunkReader(settings.id, self.id, disk, self.holder, self.health, metrics)
        self.writer = ChunkWriter(
            self.id, self.holder, self.reader, self.space, self.health, metrics
        )
        self.appender = Appender(self.holder, self.space, self.health)
        self._executors = executors
        with suppress(OSError):
            self.space.measure(self.folder)
        metrics.used_bytes.set_function(lambda: self.folder.chunks.used_bytes)
        metrics.free_bytes.set_function(lambda: self.space.latest.free_bytes)
        metrics.disk_fault.set_function(lambda: 1 if self.health.fault else 0)

    @property
    def folder(self) -> Folder:
        return self.holder.folder

    async def stop(self, boot_id: str) -> None:
        """Seal the folder after its last write, and let go of it."""
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._executors.background, self.holder.stop, boot_id)

    def close(self) -> None:
        """Let go of the folder, with no seal."""
        self.holder.close()

    def in_thread(self, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._executors.disk, work, *arguments)

    async def require_folder(self) -> None:
        """Raises Refused if the folder must not be used. One that is only sick passes."""
        with suppress(OSError):
            await self.in_thread(self.holder.current)

    async def require_room(self, name: ChunkName, size_bytes: int) -> None:
        """Fail now, if a `put` of this size would."""
        await self.in_thread(self.writer.require_room, name, size_bytes)

    async def read(
        self,
        name: ChunkName,
        checksum: bytes,
        size_bytes: int,
        use: Callable[[ChunkFile], Read],
        quarantine: bool = True,
    ) -> Read:
        """Open a chunk for `use`, which reads about `size_bytes`: at once if they are cached."""
        if cached := self.read_cached(name, checksum, size_bytes, use):
            return cached
        return await self.in_thread(self.reader.read, name, checksum, use, quarantine)

    def read_cached(
        self, name: ChunkName, checksum: bytes, size_bytes: int, use: Callable[[ChunkFile], Read]
    ) -> Read | None:
        """None leaves it to a thread, which meets any real fault again, and deals with it."""
        if size_bytes > MAX_LOOP_READ_BYTES or self.health.fault:
            return None
        try:
            return self.reader.look(name, checksum, use, wait=False)
        except (OSError, NodeError):
            return None

    async def names(self, after: str, catalog: bool) -> list[str]:
        """Fails rather than leave out a directory that it cannot read."""
        return await self.in_thread(self._names, after, catalog)

    async def delete(self, names: Sequence[ChunkName]) -> None:
        """Fails if any chunk is left, but only after deleting all the others."""
        await self.in_thread(self.writer.delete, names)

    def _names(self, after: str, catalog: bool) -> list[str]:
        try:
            folder = self.holder.current()
            names = self._list(folder, after, catalog)
            if not folder.intact():
                raise NodeError(f"{folder.path} was replaced while it was listed")
        except OSError as error:
            raise NodeError(explain(error, "list", str(self.folder.path))) from None
        return names

    def _list(self, folder: Folder, after: str, catalog: bool) -> list[str]:
        try:
            return [str(name) for name in islice(folder.chunks.names(after, catalog), MAX_NAMES)]
        except OSError as error:
            path = str(error.filename or folder.path)
            again = partial(folder.chunks.entries, path)
            self.health.note_error(Trial(f"list {path}", "list", path, again), error)
            raise
