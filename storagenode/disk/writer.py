"""Storing and deleting chunks, and what a failure to do so says of the disk."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from services.errors import BadRequest, Corrupt, DiskFull, NodeError
from services.http.client import Bytes
from services.protocol.chunk import ChunkName, holds_catalog
from storagenode.disk.chunkfile import ChunkFile
from storagenode.disk.health import Health, Trial
from storagenode.disk.holder import FolderHolder
from storagenode.disk.incoming import verify_incoming
from storagenode.disk.reader import ChunkReader
from storagenode.disk.space import SpaceManager
from storagenode.filesystem.errors import explain, is_of_space
from storagenode.folder.folder import Folder
from storagenode.metrics import Metrics


class ChunkWriter:
    """Its methods block; threads may share it."""

    def __init__(
        self,
        store: bytes,
        holder: FolderHolder,
        reader: ChunkReader,
        space: SpaceManager,
        health: Health,
        metrics: Metrics,
    ) -> None:
        self._store, self._holder, self._reader = store, holder, reader
        self._space, self._health, self._metrics = space, health, metrics

    def put(
        self,
        name: ChunkName,
        parts: Sequence[Bytes],
        *,
        verified: bool = False,
        reserve: bool = False,
    ) -> str:
        """Store a chunk durably, and return the id of the disk that has it."""
        if not verified:
            try:
                verify_incoming(parts, self._store, name)
            except Corrupt as error:
                raise self._reader.blame(error, name) from None
        size = sum(map(len, parts))
        with self._holder.changing:
            for _ in range(2):
                folder = self._holder.folder
                try:
                    folder = self._holder.current()
                    self._admit(folder, name, size, reserve)
                    self._write(folder, name, parts, size)
                    if folder.intact():
                        self._reader.read_back(name)
                        self._note_written(folder, size)
                        return folder.disk_id
                except OSError as error:
                    if not folder.is_gone():
                        raise self._write_failure(folder, name, size, error) from None
        raise self._reader.blame(NodeError("the folder keeps being replaced"), name)

    def delete(self, names: Sequence[ChunkName]) -> None:
        with self._holder.changing:
            try:
                folder = self._holder.current()
                folder.unseal()
                deletion = folder.chunks.delete(names)
            except OSError as error:
                if not names:
                    return
                raise self._write_failure(self._holder.folder, names[0], 0, error) from None
            folder.mark.note_change()
        self._metrics.deleted_chunks.inc(deletion.removed)
        if deletion.failures:
            raise NodeError(explain(deletion.failures[0], "delete", str(folder.path)))

    def require_room(self, name: ChunkName, size_bytes: int) -> None:
        try:
            self._admit(self._holder.current(), name, size_bytes)
        except OSError as error:
            raise self._write_failure(self._holder.folder, name, size_bytes, error) from None

    def _admit(self, folder: Folder, name: ChunkName, size: int, reserve: bool = False) -> None:
        if not holds_catalog(name.segment):
            try:
                self._space.require_room(folder, size, reserve)
            except DiskFull as error:
                raise self._reader.blame(error, name) from None

    def _write(self, folder: Folder, name: ChunkName, parts: Sequence[Bytes], size: int) -> None:
        def write() -> None:
            try:
                folder.chunks.write(name, parts)
            except FileExistsError:
                self._write_again(folder, name, parts)

        folder.unseal()
        with self._reader.lock_of(name):
            if holds_catalog(name.segment):
                folder.making_room(write, size)
            else:
                write()
        folder.mark.note_change()

    def _write_again(self, folder: Folder, name: ChunkName, parts: Sequence[Bytes]) -> None:
        """The request is a repeat, and the first may have been cut off at any point."""
        try:
            head = self._reader.look(name, None, _verified_head)
        except Corrupt as error:
            self._reader.condemn(name, error)
            try:
                folder.chunks.write(name, parts)
            except FileExistsError:
                raise self._reader.blame(NodeError("a damaged file has the name"), name) from None
            return
        except OSError as error:
            cause = explain(error, "read", folder.chunks.path(name))
            raise self._reader.blame(NodeError(f"the name is taken: {cause}"), name) from None
        if not b"".join(parts).startswith(head):
            raise self._reader.blame(BadRequest("the name is taken by other content"), name)
        folder.chunks.sync(name)

    def _note_written(self, folder: Folder, size: int) -> None:
        self._metrics.written_bytes.inc(size)
        self._health.note_progress()
        with suppress(OSError):
            self._space.fit_ballast(folder)

    def _write_failure(
        self, folder: Folder, name: ChunkName, size: int, error: OSError
    ) -> NodeError:
        path = folder.chunks.path(name)
        again = partial(folder.chunks.try_write, name, size)
        self._health.note_error(Trial("write", "write", path, again), error)
        kind = DiskFull if is_of_space(error) else NodeError
        return self._reader.blame(kind(explain(error, "write", path)), name)


def _verified_head(chunk: ChunkFile) -> bytes:
    chunk.verify_all()
    return bytes(chunk.head)
