"""Finding PostgreSQL's primary among the hosts of a URL.

libpq asks them in turn, so one that is silent would cost every new connection its timeout. Here
the host that was last the primary has a head start, and then all are asked at once.
"""

import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa

CONNECT_SECONDS = 4
HEAD_START_SECONDS = 0.25
STANDBY_SECONDS = 4
"""A primary on which a commit has waited this long for a standby is not used. It has lost its
standbys or been deposed, and cannot tell which."""
_STALLED = """
    SELECT count(*) FROM pg_stat_activity
    WHERE wait_event = 'SyncRep' AND usename = current_user
    AND query_start < now() - %s * interval '1 s'
"""

Options = dict[str, Any]


class PrimaryFinder:
    def __init__(self) -> None:
        self._last: Options = {}

    def connect(
        self, dialect: sa.Dialect, _record: object, _words: object, options: Options
    ) -> Any:
        """For SQLAlchemy's `do_connect` event. Its error gives each host's cause."""
        driver = dialect.loaded_dbapi
        first, *others = sorted(_per_host(options), key=lambda host: host != self._last)
        if not others:
            return _connect(driver, first)
        threads = ThreadPoolExecutor(1 + len(others), "catalog-finder")
        attempts = {threads.submit(_connect, driver, first): first}
        if not any(map(_succeeded, wait(attempts, HEAD_START_SECONDS).done)):
            attempts |= {threads.submit(_connect, driver, host): host for host in others}
        threads.shutdown(wait=False)
        if (found := next(filter(_succeeded, as_completed(attempts)), None)) is None:
            causes = [
                f"{host['host']}: {first_line(a.exception())}" for a, host in attempts.items()
            ]
            raise driver.OperationalError(f"no host is a working primary ({'; '.join(causes)})")
        self._last = attempts.pop(found)
        for attempt in attempts:
            attempt.add_done_callback(_discard)
        return found.result()


def wire_of(connection: Any) -> socket.socket:
    """A second handle on a connection's socket, by which another thread can `cut` it."""
    return socket.socket(fileno=os.dup(connection.fileno()))


def cut(wire: socket.socket) -> None:
    """Whatever waits on the connection fails. The server is not asked to cancel anything."""
    with suppress(OSError):
        wire.shutdown(socket.SHUT_RDWR)


@contextmanager
def briefly(connection: Any) -> Iterator[None]:
    """For quick statements on a connection that nothing else watches. A failure closes it."""
    with wire_of(connection) as wire:
        timer = threading.Timer(CONNECT_SECONDS, cut, [wire])
        timer.start()
        try:
            yield
        except BaseException:
            connection.close()
            raise
        finally:
            timer.cancel()
            timer.join()


def first_line(error: BaseException | None) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def _per_host(options: Options) -> list[Options]:
    hosts, ports = (str(options.get(name) or "").split(",") for name in ("host", "port"))
    if len(hosts) == 1 or len(ports) != len(hosts) or "hostaddr" in options:
        return [options]
    return [options | {"host": host, "port": port} for host, port in zip(hosts, ports, strict=True)]


def _connect(driver: Any, options: Options) -> Any:
    connection = driver.connect(**options)
    with briefly(connection):
        if connection.execute(_STALLED, [STANDBY_SECONDS]).fetchone()[0]:
            raise driver.OperationalError("its commits wait for a synchronous standby")
        connection.rollback()
    return connection


def _succeeded(attempt: Future[Any]) -> bool:
    return attempt.exception() is None


def _discard(attempt: Future[Any]) -> None:
    if _succeeded(attempt):
        attempt.result().close()
