"""The catalog as the rest of the coordinator uses it: give it a function, await the result.

Writes are serial, across all coordinators: each transaction first locks the commit counter.
That gives the journal its order and makes every check-then-change atomic. Writes that arrive
while one is being synced share the next transaction.
"""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa
from msgspec import msgpack

from coordinator.catalog.connections import Connections, WriteTurns
from coordinator.catalog.engine import end_stalled_writers
from coordinator.catalog.history import Mark, mark_at, passed_through
from coordinator.catalog.rows import CounterRow, JournalRow, TermRow
from coordinator.catalog.session import COMMIT, STALE, Session, TooManyRows, Transaction
from coordinator.catalog.table import Query, sql
from coordinator.errors import Invalid, Unavailable
from services.clock import Clock

T = TypeVar("T")

MAX_BATCH = 128
MAX_BATCH_SECONDS = 0.1
"""After this, the rest of a batch waits for the next transaction."""
MAX_BRIEF_ROWS = 1024
"""Changed by a batch on the event loop, or read at once. Past it, a write moves to the thread."""
DOUBT_SECONDS = 2
READERS = 4
LOCK_ATTEMPTS = 4
_LOCK_TIMED_OUT = "55P03"

_counters = sql(CounterRow)
LOCK_COMMIT = Query(
    sa.select(_counters.c.value).where(_counters.c.name == COMMIT).with_for_update()
)


@dataclass
class _Write:
    change: Callable[[Transaction], Any]
    urgent: bool
    brief: bool
    done: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None


class _Applied(NamedTuple):
    """A batch that awaits its COMMIT."""

    taken: int
    """How many of its writes, from the first on, have been dealt with."""
    head: Mark
    in_term: object


class Catalog:
    """Functions given to it may run on another thread, and again if a connection was lost:
    they must not touch anything but their session."""

    def __init__(self, engine: sa.Engine, clock: Clock, has_workers: bool = False) -> None:
        self.engine, self._clock = engine, clock
        self.head = Mark()
        """The latest commit that this process knows of. Later reads see at least that."""
        self.refusal = ""
        """While this is set, it is the cause for which changes to journaled tables are refused."""
        self._in_term: object = None
        """The connection over which this process last began a term."""
        self._embedded = engine.name == "sqlite"
        self.is_shared = has_workers or not self._embedded
        """Whether other processes may commit too."""
        self._turns = WriteTurns(engine) if has_workers and self._embedded else None
        self._driver_error: type[Exception] = engine.dialect.loaded_dbapi.Error
        self._bad_value: type[Exception] = engine.dialect.loaded_dbapi.DataError
        self._connections = Connections(engine, clock)
        self._probe: asyncio.Future[None] | None = None
        self._readers = ThreadPoolExecutor(READERS, "catalog-reader")
        self._writer = ThreadPoolExecutor(1, "catalog-writer")
        self._prober = ThreadPoolExecutor(1, "catalog-prober")
        self._queue: deque[_Write] = deque()
        self._writing: asyncio.Task[None] | None = None

    @property
    def is_writing(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def knows_every_commit(self) -> bool:
        """Whether no read can have seen past `head`."""
        return not self.is_shared and not self.is_writing

    async def lookup(self, look: Callable[[Session], T]) -> T:
        """As `read`, for a few rows found by key. SQLite answers faster than a thread would."""
        return self.read_blocking(look) if self._embedded else await self.read(look)

    async def read(self, look: Callable[[Session], T]) -> T:
        return await self._in_thread(self._readers, partial(self.read_blocking, look))

    async def write(
        self, change: Callable[[Transaction], T], *, urgent: bool = True, brief: bool = False
    ) -> T:
        """Apply `change` durably, or not at all if it raises.

        After `Unavailable` or cancellation it may or may not have been applied. One that is
        `brief` mostly touches a few rows. Like a `lookup`, it may then run on the event loop,
        which spares it taking turns with the loop for the GIL at every statement.
        """
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queue.append(_Write(change, urgent, brief, done))
        if not self.is_writing:
            self._writing = asyncio.create_task(self._drain())
        return await done

    def read_blocking(self, look: Callable[[Session], T]) -> T:
        begin = "BEGIN" if self._embedded else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        try:
            connection = self._connections.begin(begin, writer=False)
            try:
                return look(Session(connection, self.engine.dialect))
            finally:
                self._connections.end_read()
        except self._bad_value as error:
            raise _refused(error) from error
        except self._driver_error as error:
            raise self._connections.drop(error, writer=False) from error

    def close(self) -> None:
        self._readers.shutdown()
        self._writer.shutdown()
        self._prober.shutdown()
        self._connections.close()
        if self._turns:
            self._turns.close()

    async def _in_thread(self, threads: ThreadPoolExecutor, work: Callable[[], T]) -> T:
        """While PostgreSQL keeps it waiting, make sure that the server is still there."""
        loop = asyncio.get_running_loop()
        if self._embedded:
            return await loop.run_in_executor(threads, work)

        timer: asyncio.TimerHandle

        def doubt() -> None:
            nonlocal timer
            timer = loop.call_later(DOUBT_SECONDS, doubt)
            if self._probe is None or self._probe.done():
                self._probe = loop.run_in_executor(self._prober, self._connections.cut_the_dead)

        timer = loop.call_later(DOUBT_SECONDS, doubt)
        try:
            return await loop.run_in_executor(threads, work)
        finally:
            timer.cancel()

    async def _drain(self) -> None:
        while self._queue:
            batch = [self._queue.popleft() for _ in range(min(MAX_BATCH, len(self._queue)))]
            try:
                taken = await self._commit(batch)
                self._queue.extendleft(reversed(batch[taken:]))
                del batch[taken:]
            except Exception as error:
                for write in batch:
                    write.error = error
            for write in batch:
                if write.done.cancelled():
                    continue
                if write.error:
                    write.done.set_exception(write.error)
                else:
                    write.done.set_result(write.result)

    async def _commit(self, batch: list[_Write]) -> int:
        """Returns how many of the writes, from the first on, have been dealt with."""
        if self._turns and not self._turns.try_to_take():
            await self._in_thread(self._writer, self._turns.take)
        is_brief = self._embedded and all(write.brief for write in batch)
        if is_brief and (locked := self._connections.try_to_lock()):
            applied = self._apply_all(batch, locked)
            return await self._in_thread(self._writer, lambda: self._sync(applied))
        return await self._in_thread(self._writer, lambda: self._sync(self._apply_all(batch)))

    def _sync(self, applied: _Applied) -> int:
        try:
            self._connections.commit()
        except Exception as error:
            raise self._connections.drop(error, writer=True) from error
        finally:
            self._end_turn()
        self.head, self._in_term = applied.head, applied.in_term
        return applied.taken

    def _end_turn(self) -> None:
        if self._turns:
            self._turns.end()

    def _apply_all(self, batch: list[_Write], locked: Any = None) -> _Applied:
        """On the event loop, it is given a connection that has the lock already."""
        try:
            known = self.head
            connection, latest = self._lock(locked)
            tx = Transaction(connection, self.engine.dialect, latest + 1, self._clock.time())
            # Only a connection that is new can lead to another database, or to an older one.
            is_new = connection is not self._in_term
            if latest < known.commit or (is_new and not passed_through(tx, known)):
                tx.put(CounterRow(STALE, known.commit))
                connection.execute("COMMIT")
                raise Unavailable(f"the catalog has gone back, and lacks commit {known.commit}")
            deadline, taken, urgent = self._clock.monotonic() + MAX_BATCH_SECONDS, 0, False
            tx.row_limit = MAX_BRIEF_ROWS if locked else None
            for write in batch:
                if self._apply(connection, tx, write) and write.urgent:
                    urgent = True
                if isinstance(write.error, TooManyRows):
                    write.error, write.brief = None, False
                    break
                taken += 1
                if self._clock.monotonic() > deadline:
                    break
            tx.row_limit = None
            if tx.changes:
                if is_new:
                    tx.put(TermRow(tx.commit, secrets.token_hex(8)))
                tx.put(JournalRow(tx.commit, tx.now, int(urgent), msgpack.encode(tx.changes)))
                tx.put(CounterRow(COMMIT, tx.commit))
            last = tx.commit if tx.changes else latest
            head = mark_at(tx, last) if is_new or latest != known.commit else Mark(last, known.term)
            return _Applied(taken, head, connection if tx.changes else self._in_term)
        except Exception as error:
            self._end_turn()
            raise self._connections.drop(error, writer=True) from error

    def _apply(self, connection: Any, tx: Transaction, write: _Write) -> bool:
        """All of one write or none. Returns whether it changed a journaled table."""
        before = len(tx.changes)
        connection.execute("SAVEPOINT write")
        try:
            write.result = write.change(tx)
            if self.refusal and len(tx.changes) > before:
                raise Unavailable(self.refusal)
        except Exception as error:
            bad_value = isinstance(error, self._bad_value)
            if isinstance(error, self._driver_error) and not bad_value:
                raise
            write.error = _refused(error) if bad_value else error
            connection.execute("ROLLBACK TO SAVEPOINT write")
            del tx.changes[before:]
        connection.execute("RELEASE SAVEPOINT write")
        return len(tx.changes) > before

    def _lock(self, locked: Any) -> tuple[Any, int]:
        """A connection in the one write transaction, and the number of the latest commit."""
        begin = "BEGIN IMMEDIATE" if self._embedded else "BEGIN ISOLATION LEVEL READ COMMITTED"
        for _ in range(LOCK_ATTEMPTS):
            connection = locked or self._connections.begin(begin, writer=True)
            try:
                return connection, Session(connection, self.engine.dialect).number(LOCK_COMMIT)
            except self._driver_error as error:
                if getattr(error, "sqlstate", None) != _LOCK_TIMED_OUT:
                    raise
            connection.execute("ROLLBACK")
            end_stalled_writers(connection)
        raise Unavailable("the catalog is unavailable: another writer keeps it locked")


def _refused(error: Exception) -> Invalid:
    """For what only PostgreSQL minds, such as a NUL in a name. It fails that request alone."""
    return Invalid(f"the catalog cannot hold this value: {str(error).splitlines()[0]}")
