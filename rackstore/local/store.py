"""A real local store in a child process, for tests, the demo, chaos and benchmarks."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Self
from urllib.parse import urlsplit

from rackstore.client import Client
from rackstore.errors import RackstoreError
from rackstore.local.folder import StoreFolder
from rackstore.tuning import flag_of
from services.config.settings import DEFAULT_CODE

WAIT_SECONDS = 120.0
POLL_SECONDS = 0.05


class LocalStore:
    """Runs `rackstore up`, which ends with this process at the latest.

    `endpoint`, `token`, `env`, `client` and `pid` are set by `start`. The port stays the same
    across restarts. A `code` or `topology` of None leaves the choice to `up`.
    """

    def __init__(
        self,
        dir: Path | str,
        code: str | None = DEFAULT_CODE,
        topology: Path | str | None = None,
        heal: bool = False,
        tuning: Mapping[str, float] | None = None,
        port: int = 0,
        database_url: str = "",
        extra_args: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.dir = Path(dir).absolute()
        self.code, self.topology, self.heal, self.port = code, topology, heal, port
        self.tuning = dict(tuning or {})
        self.database_url = database_url
        self.extra_args = list(extra_args)
        self.extra_env = dict(env or {})
        self.endpoint = self.token = ""
        self.env: dict[str, str] = {}
        self.pid = 0
        self.client: Client
        self._folder = StoreFolder(self.dir)
        self._process: subprocess.Popen[bytes] | None = None
        self._output: IO[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once the store serves with every node up."""
        if self._process:
            raise RackstoreError(f"the store in {self.dir} is running already")
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by _end)
        self._process = self._launch(["up", *self._arguments()], self._output, self._environment())
        self.pid = self._process.pid
        try:
            self._wait(self._announced, "start")
            self.env = self._folder.read_env()
        except BaseException:
            self.stop()
            raise
        self.endpoint, self.token = self.env["RACKSTORE_ENDPOINT"], self.env["RACKSTORE_TOKEN"]
        self.port = urlsplit(self.endpoint).port or 0
        self.client = Client(self.endpoint, self.token, ca=self.env.get("RACKSTORE_TLS_CA"))

    def stop(self) -> None:
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        """End every process at once, as kill -9 does."""
        self._end(signal.SIGKILL)

    @property
    def coordinator_pid(self) -> int | None:
        try:
            return int(self._folder.coordinator_pid.read_text())
        except (FileNotFoundError, ValueError):
            return None

    def signal_coordinator(self, signum: int) -> None:
        """After a signal that ends it, this waits until it has ended. `up` then starts another."""
        self._wait(lambda: self.coordinator_pid is not None, "start a coordinator")
        if pid := self.coordinator_pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signum)
        if signum in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
            self._wait(lambda: self.coordinator_pid != pid, "lose its coordinator")

    def wait_until_serving(self) -> None:
        self._wait(self.client.serves, "serve")

    def _launch(
        self, arguments: Sequence[str], output: IO[bytes], env: Mapping[str, str]
    ) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "rackstore", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            start_new_session=True,
        )

    def _arguments(self) -> list[str]:
        arguments = [f"--dir={self.dir}", f"--port={self.port}", f"--parent={os.getpid()}"]
        arguments += [f"--code={self.code}"] if self.code else []
        arguments += [f"--topology={self.topology}"] if self.topology else []
        arguments += [] if self.heal else ["--no-heal"]
        arguments += [f"{flag_of(field)}={value}" for field, value in self.tuning.items()]
        return [*arguments, *self.extra_args]

    def _environment(self) -> dict[str, str]:
        """The URL may hold a password, so it is no argument; nor is another store's inherited."""
        return {**os.environ, "RACKSTORE_DATABASE": self.database_url, **self.extra_env}

    def _announced(self) -> bool:
        """`up` prints its dashboard's link once `env` is its own and not a stale one."""
        return "/_ui/#token=" in self._said()

    def _said(self) -> str:
        if self._output is None:
            return ""
        return os.pread(self._output.fileno(), 1 << 16, 0).decode(errors="replace")

    def _wait(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + WAIT_SECONDS
        while not done():
            if self._process is None or self._process.poll() is not None:
                last = self._said().strip().rpartition("\n")[2].removeprefix("rackstore: ")
                raise RackstoreError(last or f"the store in {self.dir} is not running")
            if time.monotonic() > deadline:
                raise RackstoreError(f"the store did not {what} in time; see {self.dir / 'logs'}")
            time.sleep(POLL_SECONDS)

    def _end(self, signum: int) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        if self.endpoint:
            self.client.close()
        was_running = process.poll() is None
        process.send_signal(signum)
        try:
            process.wait(WAIT_SECONDS)
        finally:
            process.kill()
            if self._output:
                self._output.close()
                self._output = None
        deadline = time.monotonic() + WAIT_SECONDS
        while was_running and self._folder.running() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
