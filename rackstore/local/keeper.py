"""The keeper: one thread that forks services, ends them on request, and outlives none of them."""

import shutil
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from selectors import EVENT_READ, PollSelector
from types import FrameType
from typing import Self

from services.errors import SetupError
from services.faults.crash import POWER_CUT_SIGNAL
from services.http.server import SHUTDOWN_SECONDS, listen
from services.process import STOP_SIGNALS, Process

STOP_SECONDS = SHUTDOWN_SECONDS + 5
MAX_RESTART_DELAY_SECONDS = 10.0


class Port:
    """A service's port. While the service is dead it refuses connections, yet stays reserved."""

    def __init__(self, host: str, number: int = 0) -> None:
        self._first: socket.socket | None = listen(host, number)
        self._family = self._first.family
        self._holder: socket.socket | None = None
        self.host = host
        self.number: int = self._first.getsockname()[1]

    def take(self) -> socket.socket:
        """A listening socket, which the caller closes."""
        listener, self._first = self._first or listen(self.host, self.number), None
        return listener

    def reserve(self) -> None:
        """Linux lets a socket that does not listen share a port with one that will."""
        if sys.platform == "linux" and not self._holder:
            holder = socket.socket(self._family)
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                holder.bind((self.host, self.number))
            except OSError:
                holder.close()  # `take` will say so, if the port is still in use by then
            else:
                self._holder = holder


@dataclass
class Service:
    name: str
    main: Callable[[socket.socket], None]
    port: Port
    dir: Path
    log: Path | None = None
    """By default it writes where the keeper does."""
    restarts: bool = False
    """Whether it is started again if it ends without being asked to."""
    pid_file: Path | None = None

    process: Process | None = None
    failure: str = ""
    """Why it last ended by itself."""
    started_at: float = 0
    restart_at: float | None = None
    restart_delay: float = 0


class Keeper:
    """Use as a context manager, in the main thread: leaving it stops every service."""

    def __init__(
        self, on_failure: Callable[[Service], None], inherited: Iterable[int] = ()
    ) -> None:
        """`on_failure` hears of services that end unasked. All keep `inherited` open."""
        self.services: dict[str, Service] = {}
        self.stopping = False
        self._on_failure = on_failure
        self._inherited = tuple(inherited)
        self._selector = PollSelector()
        self._woken, self._wake = socket.socketpair()

    def __enter__(self) -> Self:
        self._wake.setblocking(False)
        signal.set_wakeup_fd(self._wake.fileno(), warn_on_full_buffer=False)
        self.watch(self._woken, lambda: self._woken.recv(64))
        for signum in STOP_SIGNALS:
            if signum != signal.SIGHUP or signal.getsignal(signum) != signal.SIG_IGN:  # nohup
                signal.signal(signum, self._note_stop)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(self.services.values())
        signal.set_wakeup_fd(-1)
        self._woken.close()
        self._wake.close()

    def watch(self, source: socket.socket | Process, ready: Callable[[], object]) -> None:
        self._selector.register(source, EVENT_READ, ready)

    def add(self, service: Service) -> None:
        self.services[service.name] = service
        self.start(service)

    def step(self, wait_seconds: float = 3600) -> None:
        """Deal with what happens next: a request, a signal, a death, or a restart falling due."""
        for service in self.services.values():
            if service.restart_at is not None:
                wait_seconds = min(wait_seconds, service.restart_at - time.monotonic())
        for key, _ in self._selector.select(wait_seconds)[:1]:  # one may make the others stale
            key.data()
        for service in self.services.values():
            if service.restart_at is not None and service.restart_at <= time.monotonic():
                try:
                    self.start(service)
                except (SetupError, OSError) as error:
                    self._note_failure(service, str(error))

    def start(self, service: Service) -> None:
        """Thaw it, or fork it if it is dead. Connections wait from now until it serves."""
        if service.process and service.process.ended():
            self._reap(service)
        if service.process:
            service.process.send(signal.SIGCONT)
            return
        service.started_at, service.restart_at, service.failure = time.monotonic(), None, ""
        with service.port.take() as listener:
            keep = (listener.fileno(), *self._inherited)
            service.process = Process(lambda: service.main(listener), keep, service.log)
        self.watch(service.process, lambda: self._note_failure(service, self._reap(service)))
        if service.pid_file:
            service.pid_file.write_text(f"{service.process.pid}\n")

    def freeze(self, service: Service) -> None:
        if service.process:
            service.process.send(signal.SIGSTOP)

    def kill(self, service: Service) -> None:
        service.restart_at = None
        if service.process:
            service.process.send(signal.SIGKILL)
            self._reap(service)

    def wipe(self, service: Service) -> None:
        """The folder itself stays, since it may be a mount point."""
        self.kill(service)
        for entry in service.dir.iterdir() if service.dir.is_dir() else ():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()

    def cut_power(self, services: Iterable[Service]) -> None:
        """Nodes that track what they have not synced lose it. Any other just dies."""
        self.stop(services, POWER_CUT_SIGNAL)

    def stop(self, services: Iterable[Service], signum: int = signal.SIGTERM) -> None:
        """Ask them all to end, frozen ones too, and kill those that take too long."""
        running = [(service, service.process) for service in services if service.process]
        for _, process in running:
            process.send(signum)
            process.send(signal.SIGCONT)
        deadline = time.monotonic() + STOP_SECONDS
        for service, process in running:
            process.ended(deadline - time.monotonic())
            self.kill(service)

    def _reap(self, service: Service) -> str:
        process, service.process = service.process, None
        if process is None:
            return ""
        self._selector.unregister(process)
        reason = process.reap()
        service.port.reserve()
        if service.pid_file:
            service.pid_file.unlink(missing_ok=True)
        return reason

    def _note_failure(self, service: Service, reason: str) -> None:
        service.failure = reason
        if service.restarts:
            now = time.monotonic()
            ran_long = now - service.started_at > MAX_RESTART_DELAY_SECONDS
            delay = 0 if ran_long or reason.startswith("ended by") else service.restart_delay
            service.restart_at = now + delay
            service.restart_delay = min(2 * delay + 0.5, MAX_RESTART_DELAY_SECONDS)
        self._on_failure(service)

    def _note_stop(self, signum: int, frame: FrameType | None) -> None:
        self.stopping = True
