"""A node's folder: whose it is, that no other node has it, and that it is still there."""

import fcntl
import os
import secrets
import weakref

import msgspec

from services.config.settings import NodeSettings
from services.errors import SetupError
from storagenode.disk.directories import CATALOG, CHUNKS, Shelves
from storagenode.disk.durable import replace_file, sync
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

    def __init__(self, settings: NodeSettings, *, renew: bool = False) -> None:
        """With `renew`, the disk gets a new id even if the folder looks whole."""
        self.path = settings.dir.absolute()
        self._held: list[int] = []
        self.close = weakref.finalize(self, _close_all, self._held)
        try:
            self._lock()
            self.disk = self._identify(settings, renew).disk
            self._landmarks = [self._hold(name) for name in (IDENTITY_FILE, CHUNKS, CATALOG)]
            self.mark = Mark(self.path / MARK_FILE)
            self.shelves = Shelves(self.path)
        except OSError as error:
            self.close()
            raise SetupError(f"cannot use {self.path} as a node's folder: {error}") from None
        except SetupError:
            self.close()
            raise

    def intact(self) -> bool:
        """Whether the path still leads to the disk that was opened."""
        try:
            for path, known in self._landmarks:
                now = os.stat(path)
                if now.st_ino != known.st_ino or now.st_dev != known.st_dev:
                    return False
        except (FileNotFoundError, NotADirectoryError):
            return False
        return bool(self._held)

    def _lock(self) -> None:
        """The lock is on the directory itself, where emptying the folder cannot remove it."""
        missing = [path for path in (self.path, *self.path.parents) if not path.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        for path in missing:
            sync(path.parent)
        self._held.append(os.open(self.path, os.O_RDONLY))
        try:
            fcntl.flock(self._held[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(f"another node is running on {self.path}") from None

    def _hold(self, name: str) -> tuple[str, os.stat_result]:
        """While a file is open, no other can be given its inode number."""
        path = str(self.path / name)
        self._held.append(os.open(path, os.O_RDONLY))
        return path, os.fstat(self._held[-1])

    def _identify(self, settings: NodeSettings, renew: bool) -> Identity:
        found = self._read_identity()
        if found is None:
            if any(files for top in (CHUNKS, CATALOG) for _, _, files in os.walk(self.path / top)):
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
        elif not renew and all((self.path / n).exists() for n in (CHUNKS, CATALOG, MARK_FILE)):
            return found
        return self._initialise(settings)

    def _read_identity(self) -> Identity | None:
        path = self.path / IDENTITY_FILE
        try:
            content = path.read_bytes()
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
        identity = Identity(VERSION, settings.store_id, settings.id, secrets.token_hex(16))
        replace_file(self.path / IDENTITY_FILE, msgspec.json.encode(identity) + b"\n")
        if not (self.path / MARK_FILE).exists():
            replace_file(self.path / MARK_FILE, NEW_MARK)
        for name in (CHUNKS, CATALOG):
            (self.path / name).mkdir(exist_ok=True)
        sync(self.path)
        return identity


def _close_all(files: list[int]) -> None:
    while files:
        os.close(files.pop())
