"""Reading chunks, with a verdict for each: sound, absent, corrupt, or no way of telling."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from services.errors import Absent, Corrupt, NodeError, Refused
from services.logs import log
from services.protocol.chunk import ChunkName
from storagenode.disk.chunkfile import ChunkFile, Unexpected
from storagenode.disk.health import Health, Trial
from storagenode.disk.holder import FolderHolder
from storagenode.filesystem.errors import explain, is_of_process
from storagenode.filesystem.interface import Disk
from storagenode.metrics import Metrics

T = TypeVar("T")

_NAME_LOCKS = 256
UNREADABLE_FILES = 3
"""With this many at once, it is the disk that is at fault."""


class ChunkReader:
    """Its methods block; threads may share it."""

    def __init__(
        self,
        node: str,
        store: bytes,
        disk: Disk,
        holder: FolderHolder,
        health: Health,
        metrics: Metrics,
    ) -> None:
        self._node, self._store, self._disk = node, store, disk
        self._holder, self._health, self._metrics = holder, health, metrics
        self._unreadable: deque[ChunkName] = deque(maxlen=UNREADABLE_FILES)
        self._name_locks = [threading.Lock() for _ in range(_NAME_LOCKS)]

    def lock_of(self, name: ChunkName) -> threading.Lock:
        """A chunk is written under its final name, so until that is done it looks corrupt.

        Its writer holds the name's lock, and nothing is condemned without taking it.
        """
        return self._name_locks[hash(name) % _NAME_LOCKS]

    def read(
        self,
        name: ChunkName,
        checksum: bytes,
        use: Callable[[ChunkFile], T],
        quarantine: bool = True,
    ) -> T:
        """Open a chunk for `use`. One that fails its own checks twice goes to `quarantine`."""
        try:
            with suppress(Corrupt, FileNotFoundError):
                return self.look(name, checksum, use)
            self._holder.current()  # Where the disk is not, every chunk would seem absent.
            with self.lock_of(name):
                try:
                    return self.look(name, checksum, use)
                except Corrupt as error:
                    if quarantine:
                        self.condemn(name, error)
                    raise
        except NodeError as error:
            raise self.blame(error, name) from None
        except OSError as error:
            raise self.blame(self.verdict(name, error), name) from None

    def head(self, name: ChunkName) -> bytes | None:
        """None if the chunk is absent, damaged or unreadable. It is left as it is."""
        try:
            return self.look(name, None, lambda chunk: bytes(chunk.head))
        except Corrupt:
            return None
        except OSError as error:
            verdict = self.verdict(name, error)
            if isinstance(verdict, Absent | Corrupt):
                return None
            raise self.blame(verdict, name) from None

    def look(
        self,
        name: ChunkName,
        checksum: bytes | None,
        use: Callable[[ChunkFile], T],
        wait: bool = True,
    ) -> T:
        """Open a chunk for `use`, and draw no conclusion. Without `wait` it does not block."""
        path = self._holder.folder.chunks.path(name)
        chunk = ChunkFile(self._disk, path, self._store, name, checksum, wait)
        try:
            return use(chunk)
        finally:
            chunk.close()

    def condemn(self, name: ChunkName, error: Corrupt) -> None:
        """The caller holds the name's lock."""
        self._metrics.corrupt_chunks.inc()
        log("corrupt chunk", logging.WARNING, chunk=str(name), cause=str(error))
        if isinstance(error, Unexpected):
            return
        folder = self._holder.folder
        try:
            with self._holder.changing:
                # On another node's or store's disk, every chunk would look corrupt.
                if folder.intact():
                    folder.chunks.set_aside(name, folder.quarantine)
        except (OSError, Refused) as failure:
            log("quarantine failed", logging.ERROR, chunk=str(name), cause=str(failure))

    def verdict(self, name: ChunkName, error: OSError) -> NodeError:
        if isinstance(error, FileNotFoundError):
            return Absent("it is not here")
        cause = explain(error, "read", self._holder.folder.chunks.path(name))
        if is_of_process(error):
            return NodeError(cause)
        log("unreadable chunk", logging.ERROR, chunk=str(name), cause=cause)
        self._metrics.corrupt_chunks.inc()
        if name not in self._unreadable:
            self._unreadable.append(name)
        if len(self._unreadable) == UNREADABLE_FILES and not self._health.fault:
            names, path = list(self._unreadable), self._holder.folder.chunks.path(name)
            self._health.attempt(Trial("read", "read", path, lambda: self._read_any(names)))
        return Corrupt(cause)

    def read_back(self, name: ChunkName) -> None:
        """Once reads have failed here, a chunk is not taken to be stored until it opens."""
        if self._unreadable:
            try:
                self.look(name, None, lambda chunk: None)
            except OSError as error:
                if isinstance(verdict := self.verdict(name, error), Corrupt):
                    raise self.blame(NodeError(str(verdict)), name) from None

    def _read_any(self, names: list[ChunkName]) -> None:
        """Raises `OSError` if all of them are still there, and still cannot be read."""
        for name in names:
            try:
                with suppress(Corrupt, FileNotFoundError):
                    self.look(name, None, ChunkFile.verify_all)
                return
            except OSError:
                if name == names[-1]:
                    raise

    def blame(self, error: NodeError, name: ChunkName) -> NodeError:
        return type(error)(f"chunk {name} on node {self._node}: {error}", self._node, str(name))
