"""Taking commits into the folder's log, and what a failure to do so says of the disk."""

from functools import partial

from services.errors import DiskFull, Mismatch, NodeError
from storagenode.disk.health import Health, Trial
from storagenode.disk.holder import FolderHolder
from storagenode.disk.space import SpaceManager
from storagenode.filesystem.errors import explain, is_of_space
from storagenode.folder.folder import Folder
from storagenode.folder.mark import Offer


class Appender:
    """Its methods block; threads may share it."""

    def __init__(self, holder: FolderHolder, space: SpaceManager, health: Health) -> None:
        self._holder, self._space, self._health = holder, space, health

    def append(self, offer: Offer, shipped: int, record: bytes) -> None:
        """The record is durable, and the node's mark has come at least as far."""
        with self._holder.changing:
            folder = self._holder.folder
            try:
                folder = self._holder.current()
                folder.unseal()
                write = partial(self._append, folder, offer, shipped, record)
                folder.making_room(write, len(record))
                if not folder.intact():
                    raise NodeError(f"{folder.path} was replaced while it was written")
            except OSError as error:
                if not folder.is_gone():
                    trial = Trial("log", "write", folder.log.path, folder.log.try_append)
                    self._health.note_error(trial, error)
                kind = DiskFull if is_of_space(error) else NodeError
                raise kind(explain(error, "write", folder.log.path)) from None
        self._health.note_progress()

    def records_after(self, commit: int) -> list[bytes]:
        """Fails rather than leave out what it cannot read."""
        try:
            return self._holder.current().log.records_after(commit)
        except OSError as error:
            raise NodeError(explain(error, "read", self._holder.folder.log.path)) from None

    def _append(self, folder: Folder, offer: Offer, shipped: int, record: bytes) -> None:
        def write() -> None:
            folder.log.release(shipped)
            folder.log.append(offer.mark, record, partial(self._space.room_for_log, folder))

        if not folder.mark.advance_by(offer, write):
            raise Mismatch(f"the commits do not continue the node's mark, {folder.mark.value}")
