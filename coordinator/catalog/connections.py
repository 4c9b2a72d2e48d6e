"""A connection for each thread, replaced when it fails and cut when its server has vanished.

A host that is gone, frozen or cut off closes nothing, and a statement sent to it would wait for
minutes. Only another connection can tell that from a statement that is merely slow.
"""

import os
import socket
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from coordinator.catalog.engine import connect
from coordinator.errors import Unavailable
from services.clock import Clock

SLOW_FAILURE_SECONDS = 1.0
"""After an attempt to connect that took longer to fail, others fail at once for as long, so that
requests do not each wait for a timeout of their own, one behind another."""
_BACKENDS = "SELECT pid, backend_start FROM pg_stat_activity"


@dataclass(frozen=True, eq=False)
class _Link:
    connection: Any
    backend: tuple[Any, ...] = ()
    """The PostgreSQL process at its other end, and when that started."""
    wire: socket.socket | None = None


class Connections:
    def __init__(self, engine: sa.Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        self._driver_error: type[Exception] = engine.dialect.loaded_dbapi.Error
        self._links: dict[int, _Link] = {}
        """By thread."""
        self._failure, self._failing_until = "", 0.0

    def begin(self, statement: str, writer: bool) -> Any:
        """This thread's connection, in a new transaction. One that has gone stale is replaced."""
        if link := self._links.get(threading.get_ident()):
            try:
                link.connection.execute(statement)
                return link.connection
            except self._driver_error as error:
                self.drop(error)
        connection = self._open(writer)
        self._links[threading.get_ident()] = _Link(connection)
        if self._engine.name != "sqlite":
            backend = connection.execute(f"{_BACKENDS} WHERE pid = pg_backend_pid()").fetchone()
            wire = socket.socket(fileno=os.dup(connection.fileno()))
            self._links[threading.get_ident()] = _Link(connection, backend, wire)
        connection.execute(statement)
        return connection

    def drop(self, error: BaseException) -> Unavailable:
        """Close this thread's connection, and with it any open transaction."""
        if link := self._links.pop(threading.get_ident(), None):
            self._close(link)
        return error if isinstance(error, Unavailable) else _unavailable(error)

    def cut_the_dead(self) -> None:
        """Blocks. Whatever waits on a connection that the primary does not know of then fails."""
        links = list(self._links.values())
        try:
            with closing(self._open(writer=False)) as probe:
                alive = probe.execute(_BACKENDS).fetchall()
        except (Unavailable, self._driver_error):
            alive = []
        for link in links:
            if link.wire and link.backend not in alive:
                with suppress(OSError):
                    link.wire.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        while self._links:
            self._close(self._links.popitem()[1])

    def _open(self, writer: bool) -> Any:
        if (started := self._clock.monotonic()) < self._failing_until:
            raise Unavailable(self._failure)
        try:
            return connect(self._engine, writer)
        except (sa.exc.DBAPIError, self._driver_error) as error:
            failure = _unavailable(getattr(error, "orig", None) or error)
            if (now := self._clock.monotonic()) - started > SLOW_FAILURE_SECONDS:
                self._failure, self._failing_until = str(failure), now + SLOW_FAILURE_SECONDS
            raise failure from error

    def _close(self, link: _Link) -> None:
        with suppress(self._driver_error):
            link.connection.close()
        if link.wire:
            link.wire.close()


def _unavailable(error: BaseException) -> Unavailable:
    cause = (str(error).strip() or type(error).__name__).splitlines()[0]
    return Unavailable(f"the catalog is unavailable: {cause}")
