"""A node's folder: whose it is, that no other node has it, and that it is still there."""

import weakref
from random import Random

import msgspec

from services.config.settings import NodeSettings
from services.errors import SetupError
from storagenode.disk.directories import CATALOG, CHUNKS, ChunkDirectories
from storagenode.disk.durable import exists, make_directories, replace_file, sync_path
from storagenode.disk.interface import Disk, Status
from storagenode.disk.mark import MARK_FILE, NEW_MARK, Mark

IDENTITY_FILE = "identity.json"
VERSION = 1


class Identity(msgspec.Struct, frozen=True):
    version: int
    store: str
    node: str
    disk: str


class _Versioned(msgspec.Struct):
    version: int


class Folder:
    """One disk, from when it is taken into use until it is emptied or replaced."""

    def __init__(
        self, settings: NodeSettings, disk: Disk, random: Random, *, renew: bool = False
    ) -> None:
        """With `renew`, the disk gets a new id even if the folder looks whole."""
        self.path = settings.dir.absolute()
        self._disk, self._random = disk, random
        self._held: list[int] = []
        self.close = weakref.finalize(self, _close_all, disk, self._held)
        try:
            self._lock()
            self.disk_id = self._identify(settings, renew).disk
            self._landmarks = self._hold_landmarks()
            self.mark = Mark(disk, self._path_of(MARK_FILE))
            self.chunks = ChunkDirectories(disk, self.path)
        except OSError as error:
            self.close()
            raise SetupError(f"cannot use {self.path} as a node's folder: {error}") from None
        except SetupError:
            self.close()
            raise

    def intact(self) -> bool:
        """Whether the path still leads to the disk that was opened."""
        try:
            for path, known in self._landmarks.items():
                now = self._disk.stat(path)
                if now.st_ino != known.st_ino or now.st_dev != known.st_dev:
                    return False
        except (FileNotFoundError, NotADirectoryError):
            return False
        return bool(self._held)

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
        paths = map(self._path_of, (IDENTITY_FILE, CHUNKS, CATALOG))
        return {path: self._disk.stat(self._hold(path)) for path in paths}

    def _path_of(self, name: str) -> str:
        return str(self.path / name)

    def _has(self, name: str) -> bool:
        return exists(self._disk, self._path_of(name))

    def _identify(self, settings: NodeSettings, renew: bool) -> Identity:
        found = self._read_identity()
        if found is None:
            if any(_holds_files(self._disk, self._path_of(top)) for top in (CHUNKS, CATALOG)):
                raise SetupError(
                    f"{self.path} holds chunks but no {IDENTITY_FILE}; "
                    "put that file back, or empty the folder to start afresh"
                )
        elif found.store != settings.store_id:
            raise SetupError(
                f"{self.path} belongs to store {found.store}, not to store {settings.store_id}"
            )
        elif found.node != settings.id:
            raise SetupError(f"{self.path} is the disk of node {found.node}, not of {settings.id}")
        elif not renew and all(map(self._has, (CHUNKS, CATALOG, MARK_FILE))):
            return found
        return self._initialise(settings)

    def _read_identity(self) -> Identity | None:
        path = self._path_of(IDENTITY_FILE)
        try:
            content = self._disk.read_file(path)
            version = msgspec.json.decode(content, type=_Versioned).version
            if version != VERSION:
                raise SetupError(f"{path} has format {version}; this release reads {VERSION}")
            return msgspec.json.decode(content, type=Identity)
        except FileNotFoundError:
            return None
        except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
            raise SetupError(f"cannot read {path}: {error}") from None

    def _initialise(self, settings: NodeSettings) -> Identity:
        """The new id comes first, so that no crash leaves an emptied disk under its old one."""
        identity = Identity(
            VERSION, settings.store_id, settings.id, self._random.randbytes(16).hex()
        )
        replace_file(
            self._disk, self._path_of(IDENTITY_FILE), msgspec.json.encode(identity) + b"\n"
        )
        if not self._has(MARK_FILE):
            replace_file(self._disk, self._path_of(MARK_FILE), NEW_MARK)
        for name in (CHUNKS, CATALOG):
            self._disk.make_directory(self._path_of(name), exist_ok=True)
        sync_path(self._disk, str(self.path))
        return identity


def _holds_files(disk: Disk, path: str) -> bool:
    try:
        names = disk.list_directory(path)
    except FileNotFoundError:
        return False
    except NotADirectoryError:
        return True
    return any(_holds_files(disk, f"{path}/{name}") for name in names)


def _close_all(disk: Disk, files: list[int]) -> None:
    while files:
        disk.close(files.pop())
