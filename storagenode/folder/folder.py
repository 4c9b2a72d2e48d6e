"""A node's folder: whose it is, that no other node has it, and that it is still there."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from random import Random

from services.config.settings import NodeSettings
from services.errors import SetupError
from storagenode.filesystem.durable import exists, make_directories, replace_file, sync_path
from storagenode.filesystem.errors import is_of_space
from storagenode.filesystem.interface import Disk, Status
from storagenode.folder.ballast import Ballast
from storagenode.folder.commit_log import CommitLog
from storagenode.folder.directories import CATALOG, CHUNKS, ChunkDirectories
from storagenode.folder.identity import IDENTITY_FILE, find_identity, new_identity
from storagenode.folder.mark import MARK_FILE, NEW_MARK, MarkFile
from storagenode.folder.quarantine import Quarantine

_MAX_IDENTITY_BYTES = 1024


class Folder:
    """One disk, from when it is taken into use until it is emptied or replaced."""

    def __init__(
        self,
        settings: NodeSettings,
        disk: Disk,
        random: Random,
        *,
        after: "Folder | None" = None,
        away: bool = False,
    ) -> None:
        """A folder that a running node finds in the place of `after` gets a new disk id.

        It keeps the old one only if that was `away`, unmounted, and has come back as it was left.
        """
        self.path = settings.dir.absolute()
        self._disk, self._random = disk, random
        self._held: list[int] = []
        self._release = weakref.finalize(self, _close_all, disk, self._held)
        try:
            self._lock()
            self.mount_point: str = disk.mount_point(str(self.path))
            self.ballast = Ballast(disk, self.path)
            self.quarantine = Quarantine(disk, self.path)
            identity = find_identity(disk, self.path, settings)
            self.disk_id: str = identity.disk if identity else ""
            whole = identity is not None and all(map(self._has, (CHUNKS, CATALOG, MARK_FILE)))
            if not whole:
                self.making_room(partial(self._initialise, settings))
            self.mark: MarkFile = self._open_mark()
            self.log = CommitLog(disk, self.path, random)
            with suppress(OSError):  # Whoever asks for its records is told.
                self.mark.logged = self.log.latest_mark()
            if whole and after and not (away and self._is_return_of(after)):
                self.making_room(partial(self._initialise, settings))
            self._identity_file = self._hold(self._path_of(IDENTITY_FILE))
            self._identity = self._identity_content()
            self._landmarks = self._hold_landmarks()
            self.chunks = ChunkDirectories(disk, self.path)
        except OSError as error:
            self._release()
            raise SetupError(f"cannot use {self.path} as a node's folder: {error}") from None
        except SetupError:
            self._release()
            raise
        self.resumes = self.mark.seal if whole else ""
        """The boot id of the run that sealed the folder, if one did."""
        with suppress(OSError):  # It can still be read, and every change tries again first.
            self.unseal()

    @property
    def closed(self) -> bool:
        return not self._release.alive

    def close(self) -> None:
        self.mark.close()
        self._release()

    def intact(self) -> bool:
        """Whether the path still leads to the disk that was opened, as this node has left it.

        Raises OSError if the disk will not say.
        """
        try:
            for path, known in self._landmarks.items():
                now = self._disk.stat(path)
                if now.st_ino != known.st_ino or now.st_dev != known.st_dev:
                    return False
            if self.closed or self._identity_content() != self._identity:
                return False
            return self.mark.unchanged()
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:
            if self.closed:
                return False
            raise

    def is_gone(self) -> bool:
        """Whether it is known not to be intact."""
        try:
            return not self.intact()
        except OSError:
            return False

    def unseal(self) -> None:
        """Comes before any change to the chunks."""
        if self.mark.seal:
            self.rewrite_mark()

    def rewrite_mark(self, seal: str = "") -> None:
        self.making_room(partial(self.mark.rewrite, seal))

    def making_room(self, write: Callable[[], None], size_bytes: int = 0) -> None:
        """Do a write that the store cannot do without. Ballast, then quarantine, give way to it."""
        while True:
            try:
                return write()
            except OSError as error:
                if not is_of_space(error):
                    raise
                if not (self.ballast.give_up(size_bytes) or self.quarantine.give_up(size_bytes)):
                    raise

    def _lock(self) -> None:
        """The lock is on the directory itself, where emptying the folder cannot remove it."""
        make_directories(self._disk, str(self.path))
        try:
            self._disk.lock(self._hold(str(self.path)))
        except BlockingIOError:
            raise SetupError(f"another node is running on {self.path}") from None

    def _hold(self, path: str) -> int:
        self._held.append(self._disk.open(path))
        return self._held[-1]

    def _hold_landmarks(self) -> dict[str, Status]:
        """While a file is open, no other can be given its inode number."""
        paths = map(self._path_of, (CHUNKS, CATALOG))
        files = {path: self._hold(path) for path in paths}
        files[self._path_of(IDENTITY_FILE)] = self._identity_file
        files[self.mark.path] = self._mark_file
        return {path: self._disk.stat(file) for path, file in files.items()}

    def _open_mark(self) -> MarkFile:
        self._mark_file = self._hold(self._path_of(MARK_FILE))
        return MarkFile(self._disk, self._path_of(MARK_FILE), self._mark_file)

    def _is_return_of(self, earlier: "Folder") -> bool:
        return self.disk_id == earlier.disk_id and self.mark.resumes(earlier.mark)

    def _identity_content(self) -> bytes:
        buffer = memoryview(bytearray(_MAX_IDENTITY_BYTES))
        return bytes(buffer[: self._disk.read_at(self._identity_file, buffer, 0)])

    def _path_of(self, name: str) -> str:
        return str(self.path / name)

    def _has(self, name: str) -> bool:
        return exists(self._disk, self._path_of(name))

    def _initialise(self, settings: NodeSettings) -> None:
        """The new id comes first, so that no crash leaves an emptied disk under its old one."""
        self.disk_id = self._random.randbytes(16).hex()
        # An earlier start may have made the folder, and ended before it had synced its name.
        for above in self.path.parents:
            if above.is_relative_to(self.mount_point):
                with suppress(PermissionError):
                    sync_path(self._disk, str(above))
        replace_file(self._disk, self._path_of(IDENTITY_FILE), new_identity(settings, self.disk_id))
        if not self._has(MARK_FILE):
            replace_file(self._disk, self._path_of(MARK_FILE), NEW_MARK)
        for name in (CHUNKS, CATALOG):
            self._disk.make_directory(self._path_of(name), exist_ok=True)
        sync_path(self._disk, str(self.path))


def _close_all(disk: Disk, files: list[int]) -> None:
    while files:
        disk.close(files.pop())
