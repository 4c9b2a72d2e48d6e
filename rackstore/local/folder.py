"""The folder of a local store.

secrets.toml    generated once
topology.toml   clusters, racks and nodes; ports are chosen afresh by every run
store.toml      the default code, and the catalog's URL if it is not under coordinator/
lock            held by every process of a running store
env             how to reach the store, while it serves
coordinator.pid, coordinator/, nodes/ID/, logs/, links/
"""

import fcntl
import os
import shlex
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

import tomli_w

from rackstore.private_file import write_private
from rackstore.secrets_file import read_secrets, write_secrets
from services.config.settings import Secrets
from services.config.text_file import known_keys, parse_toml, read_text
from services.config.topology import Topology
from services.config.topology_file import format_topology, read_topology, without_urls
from services.errors import SetupError

VERSION = 1
DEFAULT_DIR = ".rackstore"
LOCK_WAIT_SECONDS = 1.0
"""Long enough for a command's look at the lock, or for the processes of a killed store to end."""


@dataclass(frozen=True)
class Choices:
    """What `up` was last told, and goes on using until it is told otherwise."""

    code: str = "clustered"
    database: str = field(default="", repr=False)


def local_dir(given: Path | str | None) -> Path:
    return Path(given or os.environ.get("RACKSTORE_DIR") or DEFAULT_DIR)


class StoreFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.coordinator = self.path / "coordinator"
        self.coordinator_pid = self.path / "coordinator.pid"
        self.links = self.path / "links"
        self.env = self.path / "env"
        self._lock = self.path / "lock"
        self._secrets = self.path / "secrets.toml"
        self._topology = self.path / "topology.toml"
        self._choices = self.path / "store.toml"

    def node(self, node_id: str) -> Path:
        return self.path / "nodes" / node_id

    def log(self, service: str) -> Path:
        return self.path / "logs" / f"{service}.log"

    def exists(self) -> bool:
        """Whether a store was made here. Raises if there is data without what describes it."""
        missing = [path for path in (self._secrets, self._topology) if not path.exists()]
        if missing and (self.coordinator.exists() or (self.path / "nodes").exists()):
            raise SetupError(f"{self.path} holds a store's data, but {missing[0].name} is missing")
        return not missing

    def create(self, topology: Topology) -> None:
        if not self._secrets.exists():
            write_secrets(self._secrets, Secrets.generate())
        self.save_topology(topology)

    def secrets(self) -> Secrets:
        return read_secrets(self._secrets, environment={})

    def topology(self) -> Topology:
        return read_topology(self._topology)

    def save_topology(self, topology: Topology) -> None:
        write_private(self._topology, format_topology(without_urls(topology)))

    def choices(self) -> Choices:
        if not self._choices.exists():
            return Choices()
        text = read_text(self._choices)
        try:
            table = known_keys(parse_toml(text), ("version", "code", "database"), "the file")
            if table.pop("version", VERSION) != VERSION:
                raise SetupError(f"this release reads version {VERSION} only")
        except SetupError as error:
            raise SetupError(f"{self._choices}: {error}") from None
        return Choices(**{key: str(value) for key, value in table.items()})

    def save_choices(self, choices: Choices) -> None:
        write_private(self._choices, tomli_w.dumps({"version": VERSION, **asdict(choices)}))

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Make the folder if need be and hold its lock, whose descriptor children should keep."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise SetupError(f"cannot keep a store in {self.path}: {error.strerror}") from None
        try:
            deadline = time.monotonic() + LOCK_WAIT_SECONDS
            while not _try_lock(descriptor, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise SetupError(f"the store in {self.path} is running already")
                time.sleep(0.05)
            self.env.unlink(missing_ok=True)  # left by a store that was killed
            yield descriptor
        finally:
            os.close(descriptor)

    def running(self) -> bool:
        """Whether any process of the store is alive."""
        try:
            with self._lock.open("rb") as file:
                return not _try_lock(file.fileno(), fcntl.LOCK_SH)
        except (FileNotFoundError, NotADirectoryError):
            return False

    def write_env(self, values: Mapping[str, str]) -> None:
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in values.items()]
        write_private(self.env, "".join(lines))

    def read_env(self) -> dict[str, str]:
        """The variables of the running store. Raises, saying why, if it does not serve."""
        start = f"start it with `rackstore up --dir {shlex.quote(str(self.path))}`"
        if not self.running():
            if self.env.exists():
                raise SetupError(f"the store in {self.path} was killed and is not running; {start}")
            if self.exists():
                raise SetupError(f"the store in {self.path} is not running; {start}")
            raise SetupError(
                f"there is no store in {self.path}; run `rackstore up`, give --dir, "
                "or set RACKSTORE_ENDPOINT and RACKSTORE_TOKEN"
            )
        if not self.env.exists():
            raise SetupError(
                f"the store in {self.path} is starting or stopping, and does not serve"
            )
        pairs = (word.partition("=") for word in shlex.split(read_text(self.env)))
        return {name: value for name, equals, value in pairs if equals}


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
