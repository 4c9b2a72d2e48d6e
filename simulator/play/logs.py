"""The services' logs: an error that they did not expect fails the run, and all can be shown."""

import asyncio
import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from simulator.oracle.findings import Rule, Violation
from simulator.world.network import COORDINATOR
from simulator.world.process import Process


class _Watcher(logging.Handler):
    def __init__(self, lines: list[str] | None) -> None:
        super().__init__()
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        process = asyncio._get_running_loop()
        if not isinstance(process, Process) or not process.alive:
            return
        if self._lines is not None:
            fields = " ".join(f"{k}={v}" for k, v in getattr(record, "fields", {}).items())
            self._lines.append(f"{process.time():8.3f} {process.name:11} {record.msg} {fields}")
        error = record.exc_info[1] if record.exc_info else None
        of_a_disk = isinstance(error, OSError) and process.name != COORDINATOR
        if error and not of_a_disk:
            process.scheduler.fail(crash(error))


def crash(error: BaseException) -> Violation:
    return Violation(Rule.CRASH, "".join(traceback.format_exception(error)))


@contextmanager
def watching_logs(lines: list[str] | None) -> Iterator[None]:
    """With `lines`, everything that is logged goes there."""
    logger, watcher = logging.getLogger("rackstore"), _Watcher(lines)
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.ERROR if lines is None else logging.INFO)
    logger.propagate = False
    logger.addHandler(watcher)
    try:
        yield
    finally:
        logger.removeHandler(watcher)
        logger.setLevel(level)
        logger.propagate = propagate
