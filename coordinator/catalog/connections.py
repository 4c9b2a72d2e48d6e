"""A connection for the writer and one for each thread that reads, replaced when it fails and cut
when its server has vanished.

A host that is gone, frozen or cut off closes nothing, and a statement sent to it would wait for
minutes. Only another connection can tell that from a statement that is merely slow.

With synchronous replication, nothing counts until a standby has confirmed it. A commit whose wait
for the standby was cancelled, or ended by a restart, is visible on the primary although a failover
can lose it. And a deposed primary answers reads until it is told. So every read ends with an empty
commit on the same connection. A standby that confirms it has all that the read saw, and had not
taken over when the read began.
"""

import fcntl
import socket
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from coordinator.catalog.engine import BUSY_SECONDS, connect
from coordinator.catalog.primary import briefly, cut, first_line, wire_of
from coordinator.errors import CatalogDown, Unavailable
from services.clock import Clock

FAILURE_SECONDS = 1.0
"""After an attempt to connect has failed, others fail at once for as long as it took, up to this,
so that requests do not each wait for a timeout of their own, one behind another."""
_BACKENDS = "SELECT pid, backend_start FROM pg_stat_activity"
# A commit waits for the standby only if it has written to the log, which this does alone.
_END_READ = """
    COMMIT;
    SELECT pg_logical_emit_message(true, 'rackstore', '')
    WHERE current_setting('synchronous_standby_names') <> ''
"""


@dataclass(eq=False)
class _Link:
    connection: Any
    backend: tuple[Any, ...] = ()
    """The PostgreSQL process at its other end, and when that started."""
    wire: socket.socket | None = None
    trouble: str = ""
    """Why it is not to be trusted any more."""

    def hear(self, notice: Any) -> None:
        """COMMIT succeeds when its wait is cancelled. Only a warning, in any language, tells."""
        if notice.source_function == "SyncRepWaitForLSN":
            self.trouble = "a commit was not confirmed by a synchronous standby"


class WriteTurns:
    """Where processes that share an SQLite file queue to write. At SQLite's own lock they would
    sleep for ever longer, and one that is busy could keep it from the others."""

    def __init__(self, engine: sa.Engine) -> None:
        self._file = Path(str(engine.url.database)).with_name("write-turns").open("ab")

    def try_to_take(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def take(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def end(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self._file.close()


class Connections:
    def __init__(self, engine: sa.Engine, clock: Clock) -> None:
        self._engine, self._clock = engine, clock
        self._embedded = engine.name == "sqlite"
        self._driver_error: type[Exception] = engine.dialect.loaded_dbapi.Error
        self._links: dict[int, _Link] = {}
        """By `_owner`."""
        self._failure, self._failing_until = "", 0.0

    def begin(self, statement: str, writer: bool) -> Any:
        """The caller's connection, in a new transaction. One that has gone stale is replaced."""
        if link := self._links.get(_owner(writer)):
            try:
                link.connection.execute(statement)
                return link.connection
            except self._driver_error as error:
                self.drop(error, writer)
        link = _Link(connection := self._open(writer))
        if not self._embedded:
            with briefly(connection):
                own = f"{_BACKENDS} WHERE pid = pg_backend_pid()"
                link.backend = connection.execute(own).fetchone()
            link.wire = wire_of(connection)
            connection.add_notice_handler(link.hear)
        self._links[_owner(writer)] = link
        connection.execute(statement)
        return connection

    def try_to_lock(self) -> Any:
        """SQLite's writer in a new transaction, or None if that would mean waiting."""
        if (link := self._links.get(_owner(writer=True))) is None:
            return None
        link.connection.execute("PRAGMA busy_timeout = 0")
        try:
            link.connection.execute("BEGIN IMMEDIATE")
        except self._driver_error:
            return None
        finally:
            link.connection.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")
        return link.connection

    def commit(self) -> None:
        """End the write. If this returns, no failover loses it."""
        self._confirm("COMMIT", writer=True)

    def end_read(self) -> None:
        """If this returns, what the read saw was the latest, and no failover loses it."""
        # After a ROLLBACK, psycopg would forget its prepared statements.
        self._confirm("COMMIT" if self._embedded else _END_READ, writer=False)

    def drop(self, error: BaseException, writer: bool) -> Unavailable:
        """Close the caller's connection, and with it any open transaction."""
        if link := self._links.pop(_owner(writer), None):
            self._close(link)
        if isinstance(error, Unavailable):
            return error
        return CatalogDown(link.trouble if link and link.trouble else first_line(error))

    def cut_the_dead(self) -> None:
        """Blocks. Whatever waits on a connection that no working primary knows of then fails."""
        links, alive, cause = list(self._links.values()), [], "its primary has changed"
        try:
            with closing(self._open(writer=False)) as probe, briefly(probe):
                alive = probe.execute(_BACKENDS).fetchall()
        except CatalogDown as error:
            cause = error.cause
        except self._driver_error as error:
            cause = first_line(error)
        for link in links:
            if link.wire and link.backend not in alive:
                link.trouble = cause
                cut(link.wire)

    def close(self) -> None:
        while self._links:
            self._close(self._links.popitem()[1])

    def _confirm(self, statement: str, writer: bool) -> None:
        link = self._links[_owner(writer)]
        link.connection.execute(statement)
        if link.trouble:
            raise self.drop(CatalogDown(link.trouble), writer)

    def _open(self, writer: bool) -> Any:
        if (started := self._clock.monotonic()) < self._failing_until:
            raise CatalogDown(self._failure)
        try:
            return connect(self._engine, writer)
        except (sa.exc.DBAPIError, self._driver_error) as error:
            self._failure = first_line(getattr(error, "orig", None) or error)
            now = self._clock.monotonic()
            self._failing_until = now + min(now - started, FAILURE_SECONDS)
            raise CatalogDown(self._failure) from error

    def _close(self, link: _Link) -> None:
        with suppress(self._driver_error):
            link.connection.close()
        if link.wire:
            link.wire.close()


def _owner(writer: bool) -> int:
    """There is one write at a time, which may begin on one thread and end on another."""
    return 0 if writer else threading.get_ident()
