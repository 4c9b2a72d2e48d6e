"""`rackstore node` and `rackstore coordinator` as processes of their own.

with Coordinator(store, tmp_path / "second") as second:    # beside a LocalStore on PostgreSQL
    second.client.get(...); second.signal(SIGSTOP); second.kill(); second.start()
"""

import contextlib
import os
import signal
import socket
import time
from pathlib import Path

from rackstore import Client
from rackstore.local.folder import StoreFolder
from rackstore.tuning import flag_of
from tests.support.forked import launch

HOST = "127.0.0.1"
WAIT_SECONDS = 280


def reserved_port():
    """A bound socket that never listens. On Linux its port is kept for a server to share."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    return holder


class Service:
    """One command that serves `port`, writing to the file `log`."""

    def __init__(self, arguments, port, log, env=None):
        self.arguments, self.port, self.log = list(map(str, arguments)), port, Path(log)
        self.extra_env = {name: str(value) for name, value in (env or {}).items()}
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def launch(self):
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            env = {**os.environ, **self.extra_env}
            self.process = launch(self.arguments, stdout=log, stderr=log, env=env)

    def start(self):
        """Returns once it serves."""
        if not self.running:
            self.launch()
        deadline = time.monotonic() + WAIT_SECONDS
        while not self.serves():
            if not self.running or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"{self.arguments[0]} did not start: {self.log.read_text()}")
            time.sleep(0.1)

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def serves(self):
        with contextlib.suppress(OSError), socket.create_connection((HOST, self.port), 5):
            return True
        return False

    def signal(self, signum):
        self.process.send_signal(signum)

    def stop(self):
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def _end(self, signum):
        if self.process:
            self.signal(signum)
            self.process.wait(WAIT_SECONDS)


class Coordinator(Service):
    """A further coordinator, with the store's secrets, database, code and tuning.

    It learns of the nodes from the catalog, and keeps its port across restarts.
    """

    def __init__(self, store, dir, env=None):
        choices = StoreFolder(store.dir).choices()
        if not choices.database:
            raise ValueError("only a store on PostgreSQL can have further coordinators")
        self._holder = reserved_port()
        port = self._holder.getsockname()[1]
        arguments = ["coordinator", f"--dir={dir}", f"--port={port}", f"--code={choices.code}"]
        arguments += [f"--secrets={store.dir / 'secrets.toml'}", "--allow-faults"]
        arguments += [] if store.heal else ["--no-heal"]
        arguments += [f"{flag_of(field)}={value}" for field, value in store.tuning.items()]
        environment = {"RACKSTORE_DATABASE": choices.database, **(env or {})}
        super().__init__(arguments, port, Path(dir) / "log", environment)
        self.endpoint, self.token = f"http://{HOST}:{port}", store.token
        self.env = {**store.env, "RACKSTORE_ENDPOINT": self.endpoint}
        self.env["AWS_ENDPOINT_URL"] = self.endpoint
        self.client = Client(self.endpoint, self.token)

    def __exit__(self, *_):
        self.kill()
        self.client.close()
        self._holder.close()

    def serves(self):
        return self.client.serves()
