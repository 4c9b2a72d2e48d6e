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

from rackstore.discovery import FolderState, try_lock
from rackstore.private_file import write_private
from rackstore.secrets_file import read_secrets, write_secrets
from services.config.settings import DEFAULT_CODE, Secrets
from services.config.text_file import known_keys, parse_toml, read_text
from services.config.topology import Topology
from services.config.topology_file import format_topology, read_topology, without_urls
from services.errors import SetupError

VERSION = 1
LOCK_WAIT_SECONDS = 1.0
"""Long enough for a command's look at the lock, or for the processes of a killed store to end."""


@dataclass(frozen=True)
class Choices:
    """What `up` was last told, and goes on using until it is told otherwise."""

    code: str = DEFAULT_CODE
    database: str = field(default="", repr=False)


class StoreFolder(FolderState):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.coordinator_pid = self.path / "coordinator.pid"
        self.links = self.path / "links"
        self._choices = self.path / "store.toml"

    def node(self, node_id: str) -> Path:
        return self.path / "nodes" / node_id

    def log(self, service: str) -> Path:
        return self.path / "logs" / f"{service}.log"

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
            while not try_lock(descriptor, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise SetupError(f"the store in {self.path} is running already")
                time.sleep(0.05)
            self.env.unlink(missing_ok=True)  # left by a store that was killed
            yield descriptor
        finally:
            os.close(descriptor)

    def write_env(self, values: Mapping[str, str]) -> None:
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in values.items()]
        write_private(self.env, "".join(lines))
