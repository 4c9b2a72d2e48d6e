"""The node's chunks as the event loop sees them: verified, durable, and with errors told apart."""

import asyncio
import errno
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from itertools import islice
from random import Random
from typing import NamedTuple, TypeVar

from services.config.settings import NodeSettings
from services.errors import Absent, BadRequest, Corrupt, DiskFull, NodeError, Refused, SetupError
from services.http.client import Bytes
from services.logs import log
from services.protocol.chunk import ChunkName, holds_catalog
from services.protocol.wire import MAX_NAMES
from storagenode.disk.chunkfile import ChunkFile
from storagenode.disk.folder import Folder
from storagenode.disk.incoming import verify_incoming
from storagenode.disk.interface import Disk
from storagenode.metrics import Metrics

T = TypeVar("T")

MAX_LOOP_READ_BYTES = 4 * 1024 * 1024
"""Larger reads go to a thread even if they are cached, so that small requests are not held up."""
MAX_RESERVE_SHARE = 0.05
_NAME_LOCKS = 256


class Space(NamedTuple):
    free_bytes: int
    capacity_bytes: int
    reserve_bytes: int


class ChunkStore:
    def __init__(
        self,
        settings: NodeSettings,
        disk: Disk,
        executor: Executor,
        background: Executor,
        random: Random,
        metrics: Metrics,
    ) -> None:
        self.id = bytes.fromhex(settings.store_id)
        self.folder = Folder(settings, disk, random)
        self.play_full = False
        self._settings, self._disk, self._random, self._metrics = settings, disk, random, metrics
        self._executor, self._background = executor, background
        self._closed = False
        self._reopening = threading.Lock()
        # A chunk is written under its final name, so until that is done it looks corrupt.
        # Its writer holds the name's lock, and nothing is condemned without taking it.
        self._name_locks = [threading.Lock() for _ in range(_NAME_LOCKS)]
        metrics.used_bytes.set_function(lambda: self.folder.chunks.used_bytes)
        metrics.free_bytes.set_function(lambda: self.space().free_bytes)
        self._count_in_background()

    def close(self) -> None:
        """Let go of the folder, and end the count of used bytes."""
        self._closed = True
        self.folder.close()

    def in_thread(self, work: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._executor, work, *arguments)

    async def current_folder(self) -> Folder:
        """The folder, taken into use anew if it has been emptied or replaced."""
        if not self.folder.intact():
            await self.in_thread(self._reopen)
        return self.folder

    def space(self) -> Space:
        free, capacity = self._disk.usage(str(self.folder.path))
        reserve = min(self._settings.reserve_bytes, int(capacity * MAX_RESERVE_SHARE))
        return Space(0 if self.play_full else free, capacity, reserve)

    def require_room(self, name: ChunkName, size_bytes: int) -> None:
        if not holds_catalog(name.segment):
            space = self.space()
            if space.free_bytes - size_bytes < space.reserve_bytes:
                cause = f"{space.free_bytes} bytes are free and {space.reserve_bytes} reserved"
                raise self._blame(DiskFull(f"the disk is full: {cause}"), name)

    async def put(self, name: ChunkName, parts: Sequence[Bytes], *, verified: bool = False) -> str:
        """Store a chunk durably, and return the id of the disk that has it."""
        size = sum(map(len, parts))
        for _ in range(2):
            folder = await self.current_folder()
            try:
                await self.in_thread(self._write, folder, name, parts, verified)
            except OSError as error:
                if folder.intact():
                    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
                    kind = DiskFull if full else NodeError
                    raise self._blame(kind(f"cannot write: {error.strerror}"), name) from None
            if folder.intact():
                self._metrics.written_bytes.inc(size)
                return folder.disk_id
        raise self._blame(NodeError("the folder keeps being replaced"), name)

    async def read(
        self, name: ChunkName, checksum: bytes, size_bytes: int, use: Callable[[ChunkFile], T]
    ) -> T:
        """Open a chunk for `use`, which reads about `size_bytes`: at once if they are cached."""
        if size_bytes <= MAX_LOOP_READ_BYTES:
            try:
                return self._use(name, checksum, use, wait=False)
            except (OSError, NodeError):
                pass  # The thread meets any real fault again, and deals with it.
        return await self.in_thread(self.read_blocking, name, checksum, use)

    def read_blocking(self, name: ChunkName, checksum: bytes, use: Callable[[ChunkFile], T]) -> T:
        """Like `read`, for threads. A chunk that is corrupt at a second look is quarantined."""
        try:
            with suppress(Corrupt):
                return self._use(name, checksum, use)
            with self._lock_of(name):
                try:
                    return self._use(name, checksum, use)
                except Corrupt as error:
                    self._condemn(name, error)
                    raise
        except NodeError as error:
            raise self._blame(error, name) from None
        except OSError as error:
            raise self._blame(self._read_failure(name, error), name) from None

    def head(self, name: ChunkName) -> bytes | None:
        """Blocks. None if the chunk is absent or damaged, in which case it is left as it is."""
        try:
            return self._use(name, None, lambda chunk: bytes(chunk.head))
        except (Corrupt, FileNotFoundError):
            return None
        except OSError as error:
            if error.errno == errno.EIO:
                return None
            raise

    async def names(self, after: str, catalog: bool) -> list[str]:
        names = (await self.current_folder()).chunks.names(after, catalog)
        return await self.in_thread(lambda: [str(name) for name in islice(names, MAX_NAMES)])

    async def delete(self, names: Sequence[ChunkName]) -> None:
        chunks = (await self.current_folder()).chunks
        self._metrics.deleted_chunks.inc(await self.in_thread(chunks.delete, names))

    def _write(
        self, folder: Folder, name: ChunkName, parts: Sequence[Bytes], verified: bool
    ) -> None:
        if not verified:
            try:
                verify_incoming(parts, self.id, name)
            except Corrupt as error:
                raise self._blame(error, name) from None
        self.require_room(name, sum(map(len, parts)))
        with self._lock_of(name):
            try:
                folder.chunks.write(name, parts)
            except FileExistsError:
                self._write_again(folder, name, parts)

    def _write_again(self, folder: Folder, name: ChunkName, parts: Sequence[Bytes]) -> None:
        """The request is a repeat, and the first may have been cut off at any point."""
        try:
            head = self._use(name, None, _verified_head)
        except Corrupt as error:
            self._condemn(name, error)
            folder.chunks.write(name, parts)
            return
        if not b"".join(parts).startswith(head):
            raise self._blame(BadRequest("the name is taken by other content"), name)
        folder.chunks.sync(name)

    def _use(
        self,
        name: ChunkName,
        checksum: bytes | None,
        use: Callable[[ChunkFile], T],
        wait: bool = True,
    ) -> T:
        path = self.folder.chunks.path(name)
        chunk = ChunkFile(self._disk, path, self.id, name, checksum, wait)
        try:
            return use(chunk)
        finally:
            chunk.close()

    def _condemn(self, name: ChunkName, error: Corrupt) -> None:
        self._metrics.corrupt_chunks.inc()
        log("corrupt chunk", logging.WARNING, chunk=str(name), cause=str(error))
        try:
            # On another node's or store's disk, every chunk would look corrupt.
            if self.folder.intact():
                self.folder.chunks.quarantine(name)
        except OSError as failure:
            log("quarantine failed", logging.ERROR, chunk=str(name), cause=str(failure))

    def _read_failure(self, name: ChunkName, error: OSError) -> NodeError:
        if isinstance(error, FileNotFoundError):
            return Absent("it is not here")
        log("unreadable chunk", logging.ERROR, chunk=str(name), cause=str(error))
        if error.errno == errno.EIO:
            self._metrics.corrupt_chunks.inc()
            return Corrupt(f"cannot read: {error.strerror}")
        return NodeError(f"cannot read: {error.strerror}")

    def _blame(self, error: NodeError, name: ChunkName) -> NodeError:
        node = self._settings.id
        return type(error)(f"chunk {name} on node {node}: {error}", node, str(name))

    def _lock_of(self, name: ChunkName) -> threading.Lock:
        return self._name_locks[hash(name) % _NAME_LOCKS]

    def _reopen(self) -> None:
        with self._reopening:
            old = self.folder
            if old.intact():
                return
            old.close()
            try:
                self.folder = Folder(self._settings, self._disk, self._random, renew=True)
            except SetupError as error:
                raise Refused(str(error), self._settings.id) from None
        new = self.folder
        log("folder emptied or replaced", logging.WARNING, was=old.disk_id, disk=new.disk_id)
        self._count_in_background()

    def _count_in_background(self) -> None:
        def count(folder: Folder) -> None:
            while (
                folder is self.folder and not self._closed and folder.chunks.count_next_directory()
            ):
                pass

        self._background.submit(count, self.folder)


def _verified_head(chunk: ChunkFile) -> bytes:
    chunk.verify_all()
    return bytes(chunk.head)
