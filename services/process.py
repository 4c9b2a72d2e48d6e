"""A forked child that shares its parent's imports but not its sockets, and ends when it ends."""

import contextlib
import ctypes
import gc
import os
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from services.errors import SetupError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
MAX_REASON_BYTES = 4096

_PR_SET_PDEATHSIG = 1


class Process:
    """Selectable: it becomes readable when the child has failed or ended."""

    def __init__(self, main: Callable[[], None], keep: Iterable[int], log: Path | None) -> None:
        """Run `main` in a child that has only the descriptors in `keep`, writing to `log`."""
        self.reaped = False
        self._pipe, report = os.pipe()
        parent = os.getpid()
        sys.stdout.flush()
        sys.stderr.flush()
        gc.freeze()  # or the child's collector would copy every page that it shares
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self.pid = os.fork()
            if self.pid == 0:
                _run_child(main, parent, report, keep, log)
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            os.close(report)

    def fileno(self) -> int:
        return self._pipe

    def send(self, signum: int) -> None:
        """Safe until `reap`, since the id of a child is not reused before then."""
        os.kill(self.pid, signum)

    def kill(self) -> None:
        """End it and reap it, unless that has been done."""
        if not self.reaped:
            self.send(signal.SIGKILL)
            self.reap()

    def ended(self, wait_seconds: float = 0) -> bool:
        poll = select.poll()
        poll.register(self._pipe, select.POLLIN)
        return bool(poll.poll(max(wait_seconds, 0) * 1000))

    def reap(self) -> str:
        """Wait for the end, and say what caused it."""
        code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        self.reaped = True
        reason = os.read(self._pipe, MAX_REASON_BYTES).decode(errors="replace")
        os.close(self._pipe)
        return reason or (f"ended by signal {-code}" if code < 0 else f"exited with status {code}")


def _run_child(
    main: Callable[[], None], parent: int, report: int, keep: Iterable[int], log: Path | None
) -> NoReturn:
    status = 1
    try:
        # In a group of its own, Ctrl-C reaches it only through the parent, and so in order.
        os.setpgid(0, 0)
        die_with(parent)
        signal.set_wakeup_fd(-1)
        for signum in STOP_SIGNALS:
            signal.signal(signum, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        _keep_only({report, *keep}, log)
        gc.enable()
        main()
        status = 0
    except BaseException as error:
        expected = isinstance(error, SetupError)
        reason = str(error) if expected else f"{type(error).__name__}: {error}"
        with contextlib.suppress(OSError):
            if not expected:
                traceback.print_exc()
            os.write(report, reason.encode(errors="replace")[:MAX_REASON_BYTES])
    finally:
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.flush()
        os._exit(status)


def _keep_only(keep: set[int], log: Path | None) -> None:
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if log:
        output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
        os.dup2(output, 1)
        os.dup2(output, 2)
    # The parent's objects for these stay frozen and referenced, so none closes its number again.
    for descriptor in map(int, os.listdir("/dev/fd")):
        if descriptor > 2 and descriptor not in keep:
            with contextlib.suppress(OSError):
                os.close(descriptor)


def die_with(parent: int) -> None:
    """Linux kills even a frozen child. Elsewhere an orphaned one is thawed and hung up on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    else:
        threading.Thread(target=watch, daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)
