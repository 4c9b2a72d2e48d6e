"""What is wrong with the disk as a whole. A fault stays until the thing that failed works again."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from services.clock import Clock
from services.logs import log
from storagenode.filesystem.errors import explain, is_of_process, is_of_space

RECOVERY_SECONDS = 5.0
"""How long a thing must go on working before its fault is over."""


class Trial(NamedTuple):
    """Something that a sound disk can do, and that may be tried any number of times."""

    name: str
    """Trials with one name share a fault."""
    verb: str
    path: str
    run: Callable[[], object]


@dataclass
class _Fault:
    cause: str
    trial: Trial
    working_since: float | None = None


class Health:
    """Threads may share it. `attempt` and `retry` block."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._faults: dict[str, _Fault] = {}
        self._progress_at = clock.monotonic()

    @property
    def fault(self) -> str:
        """The cause of the oldest fault, so that it does not change with every failure."""
        if not self._faults:
            return ""
        with self._lock:
            return next((fault.cause for fault in self._faults.values()), "")

    @property
    def silent_seconds(self) -> float:
        return self._clock.monotonic() - self._progress_at

    def note_progress(self) -> None:
        """The disk has just finished something, so it is at worst slow."""
        self._progress_at = self._clock.monotonic()

    def attempt(self, trial: Trial) -> None:
        try:
            trial.run()
        except OSError as error:
            self.note_error(trial, error)

    def note_error(self, trial: Trial, error: OSError) -> None:
        """`trial` does again what has just met `error`."""
        if not is_of_process(error) and not is_of_space(error):
            self.note_fault(trial, explain(error, trial.verb, trial.path))

    def note_fault(self, trial: Trial, cause: str) -> None:
        with self._lock:
            known = self._faults.get(trial.name)
            if known is None or known.working_since is not None:
                self._faults[trial.name] = _Fault(cause, trial)
        if known is None:
            log("disk fault", logging.ERROR, cause=cause)

    def retry(self) -> None:
        """Try all that has failed, and end the faults that have been gone for long enough."""
        with self._lock:
            faults = list(self._faults.values())
        for fault in faults:
            try:
                fault.trial.run()
            except OSError as error:
                if not is_of_space(error):
                    fault.working_since = None
                    continue
            self._note_success(fault)

    def forget(self) -> None:
        """Another disk has taken this one's place."""
        with self._lock:
            self._faults.clear()

    def _note_success(self, fault: _Fault) -> None:
        now = self._clock.monotonic()
        with self._lock:
            if fault.working_since is None:
                fault.working_since = now
            over = now - fault.working_since >= RECOVERY_SECONDS
            if not over or self._faults.get(fault.trial.name) is not fault:
                return
            del self._faults[fault.trial.name]
        log("disk fault over", logging.WARNING, cause=fault.cause)
