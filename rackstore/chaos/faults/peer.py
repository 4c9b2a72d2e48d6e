"""A further coordinator beside a local store's own, on the same nodes and the same PostgreSQL."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.local.folder import StoreFolder
from rackstore.local.keeper import Port
from rackstore.local.store import POLL_SECONDS, WAIT_SECONDS, LocalStore
from rackstore.tuning import flag_of
from services.config.topology import Topology
from services.config.topology_file import format_topology

HOST = "127.0.0.1"
_LAUNCH = """
import sys
from rackstore.cli.main import prefer_own_packages, run
prefer_own_packages()
from services.process import die_with
die_with(int(sys.argv.pop(1)))
run()
"""


class Peer:
    """Start it from a thread that outlives it: it ends when that thread does."""

    def __init__(self, store: LocalStore, name: str) -> None:
        self._store = store
        self._dir, self._log = store.dir / name, StoreFolder(store.dir).log(name)
        self._port = Port(HOST)
        self._port.take().close()
        self._port.reserve()
        self._process: subprocess.Popen[bytes] | None = None
        self.client = Client(f"http://{HOST}:{self._port.number}", store.token)

    def start(self, topology: Topology) -> None:
        """Returns once it serves. `topology` has the addresses that the nodes have now."""
        store, topology_file = self._store, Path(f"{self._dir}.toml")
        topology_file.write_text(format_topology(topology))
        command = [
            *(sys.executable, "-P", "-c", _LAUNCH, str(os.getpid())),
            "coordinator",
            "--allow-faults",
            f"--dir={self._dir}",
            f"--port={self._port.number}",
            f"--topology={topology_file}",
            f"--secrets={store.dir / 'secrets.toml'}",
            f"--code={store.code}",
            *(f"{flag_of(field)}={value}" for field, value in store.tuning.items()),
        ]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("RACKSTORE_")}
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={**inherited, **store.extra_env, "RACKSTORE_DATABASE": store.database_url},
                start_new_session=True,
            )
        deadline = time.monotonic() + WAIT_SECONDS
        while not self.client.serves():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RackstoreError(f"a further coordinator did not start; see {self._log}")
            time.sleep(4 * POLL_SECONDS)

    def send(self, signum: int) -> None:
        if self._process:
            self._process.send_signal(signum)

    def kill(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGKILL)
            self._process.wait()
            self._process = None
