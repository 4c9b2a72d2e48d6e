"""Crash points: named places where a test can have a service killed, as if by a power cut.

    RACKSTORE_CRASH=NAME[:N]    die at the N-th pass of the point NAME (by default the first)
    RACKSTORE_CRASH_ONCE=FILE   die only if FILE can be created, so that a restart lives
    RACKSTORE_POWER_CUTS=1      a node tracks what it has not synced, and loses that on SIGUSR1

All are ignored unless the service was started with faults allowed.
"""

import itertools
import logging
import os
import signal
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from services.errors import SetupError
from services.logs import log

POWER_CUTS = "RACKSTORE_POWER_CUTS"
POWER_CUT_SIGNAL = signal.SIGUSR1


@dataclass(frozen=True)
class _Crash:
    name: str
    at_pass: int
    passes: Iterator[int]
    marker: str
    last_act: Callable[[], None] | None


_armed: _Crash | None = None


def arm_crash_points(last_act: Callable[[], None] | None = None) -> bool:
    """Read the environment, and tell whether a crash is due. `last_act` runs just before it."""
    global _armed
    wanted = os.environ.get("RACKSTORE_CRASH", "")
    marker = os.environ.get("RACKSTORE_CRASH_ONCE", "")
    _armed = None
    if not wanted or (marker and os.path.exists(marker)):
        return False
    name, colon, count = wanted.partition(":")
    if not name or (colon and not (count.isdecimal() and int(count) > 0)):
        raise SetupError(f"RACKSTORE_CRASH must be NAME or NAME:N with N above 0, not {wanted!r}")
    _armed = _Crash(name, int(count or 1), itertools.count(1), marker, last_act)
    return True


def crash_point(name: str) -> None:
    """Die here by SIGKILL if this is the armed point and its pass. Any thread may call it."""
    crash = _armed
    if crash is None or crash.name != name or next(crash.passes) != crash.at_pass:
        return
    if crash.marker:
        try:
            with open(crash.marker, "x") as marker:
                marker.write(f"{name} {os.getpid()}\n")
        except FileExistsError:
            return
    log("crash point reached", logging.WARNING, point=name)
    try:
        if crash.last_act:
            crash.last_act()
    finally:
        os.kill(os.getpid(), signal.SIGKILL)
