"""Finding a local store by its folder: whether it exists, whether it runs, and how to reach it.

This only reads. `rackstore.local.folder` describes the folder and writes it.
"""

import fcntl
import os
import shlex
from pathlib import Path

from rackstore.errors import RackstoreError

DEFAULT_DIR = ".rackstore"


def local_dir(given: Path | str | None) -> Path:
    return Path(given or os.environ.get("RACKSTORE_DIR") or DEFAULT_DIR)


class FolderState:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.coordinator = self.path / "coordinator"
        self.env = self.path / "env"
        self._lock = self.path / "lock"
        self._secrets = self.path / "secrets.toml"
        self._topology = self.path / "topology.toml"

    def exists(self) -> bool:
        """Whether a store was made here. Raises if there is data without what describes it."""
        missing = [path for path in (self._secrets, self._topology) if not path.exists()]
        if missing and (self.coordinator.exists() or (self.path / "nodes").exists()):
            raise RackstoreError(
                f"{self.path} holds a store's data, but {missing[0].name} is missing"
            )
        return not missing

    def running(self) -> bool:
        """Whether any process of the store is alive."""
        try:
            with self._lock.open("rb") as file:
                return not try_lock(file.fileno(), fcntl.LOCK_SH)
        except (FileNotFoundError, NotADirectoryError):
            return False

    def read_env(self) -> dict[str, str]:
        """The variables of the running store. Raises, saying why, if it does not serve."""
        start = f"start it with `rackstore up --dir {shlex.quote(str(self.path))}`"
        if not self.running():
            if self.env.exists():
                raise RackstoreError(
                    f"the store in {self.path} was killed and is not running; {start}"
                )
            if self.exists():
                raise RackstoreError(f"the store in {self.path} is not running; {start}")
            raise RackstoreError(
                f"there is no store in {self.path}; run `rackstore up`, give --dir, "
                "or set RACKSTORE_ENDPOINT and RACKSTORE_TOKEN"
            )
        if not self.env.exists():
            raise RackstoreError(
                f"the store in {self.path} is starting or stopping, and does not serve"
            )
        pairs = (word.partition("=") for word in shlex.split(self.env.read_text("utf-8-sig")))
        return {name: value for name, equals, value in pairs if equals}


def try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
