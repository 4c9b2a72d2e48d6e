"""A whole catalog that no coordinator is using: looking at it, filling it, replacing it."""

import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from coordinator.catalog.database import LOCK_COMMIT
from coordinator.catalog.engine import SQLITE_FILE, connect, open_engine, shown
from coordinator.catalog.history import Mark, passed_through
from coordinator.catalog.session import COMMIT, STALE, Session, Transaction
from coordinator.folder import sync
from services.clock import Clock
from services.errors import SetupError

_SQLITE_FILES = (SQLITE_FILE, f"{SQLITE_FILE}-wal", f"{SQLITE_FILE}-shm")
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Condition(NamedTuple):
    """Whose a catalog is, and how far it goes. The defaults are those of an empty one."""

    store: str = ""
    commit: int = 0
    stale: bool = False
    """A coordinator has seen that the nodes know of later commits."""


def condition_of(url: sa.URL) -> Condition:
    """An SQLite file that is absent or damaged counts as empty, and is left as it is."""
    if url.drivername != "sqlite":
        engine = open_engine(url)
        with _connection(engine) as connection:
            return _condition(connection)
    file = Path(str(url.database)).absolute()
    if not file.exists():
        return Condition()
    try:
        with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True)) as lite:
            whole = lite.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)
            return _condition(lite) if whole else Condition()
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF in _DAMAGED:
            return Condition()
        raise SetupError(f"cannot read {file}: {error}") from None


@contextmanager
def sole_transaction(url: sa.URL, clock: Clock = time) -> Iterator[Transaction]:
    """One that may take as long as it needs. It writes no journal and moves no counter itself."""
    engine = open_engine(url)
    with _connection(engine) as connection:
        if engine.name == "sqlite":
            connection.execute("BEGIN IMMEDIATE")
        else:
            connection.execute("BEGIN")
            connection.execute("SET LOCAL synchronous_commit = on")
            connection.execute("SET LOCAL lock_timeout = '30s'")
        latest = Session(connection, engine.dialect).number(LOCK_COMMIT)
        yield Transaction(connection, engine.dialect, latest + 1, clock.time())
        if engine.name != "sqlite":
            connection.execute("ANALYZE")
        connection.execute("COMMIT")


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """Where to build an SQLite catalog. What a killed attempt left there goes first."""
    scratch = folder / "building"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def has_passed_through(url: sa.URL, marks: Iterable[Mark]) -> bool:
    """Whether a catalog that is not damaged has all that these marks stand for."""
    with sole_transaction(url) as tx:
        return all(passed_through(tx, mark) for mark in marks)


def install(scratch: Path, folder: Path) -> Path | None:
    """Make the catalog built in `scratch` the folder's. Returns where the old one went."""
    built = scratch / SQLITE_FILE
    if (scratch / _SQLITE_FILES[1]).exists():
        raise SetupError(f"SQLite could not finish writing {built}; is the disk full?")
    sync(built)
    aside = move_aside(folder, "replaced")
    built.rename(folder / SQLITE_FILE)
    sync(folder)
    sync(folder.parent)
    return aside


def move_aside(folder: Path, reason: str) -> Path | None:
    """Move the SQLite catalog, if there is one, to a new folder inside `folder`."""
    if not (files := [folder / name for name in _SQLITE_FILES if (folder / name).exists()]):
        return None
    prefix = time.strftime(f"{reason}-%Y%m%d-%H%M%S-", time.gmtime())
    aside = Path(tempfile.mkdtemp(prefix=prefix, dir=folder))
    for file in files:
        file.rename(aside / file.name)
    sync(aside)
    sync(folder)
    return aside


@contextmanager
def _connection(engine: sa.Engine) -> Iterator[Any]:
    try:
        with closing(connect(engine, writer=False)) as connection:
            yield connection
    except (engine.dialect.loaded_dbapi.Error, sa.exc.DBAPIError) as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise SetupError(f"cannot use the catalog at {shown(engine.url)}: {cause}") from None


def _condition(connection: Any) -> Condition:
    """In plain SQL, since the catalog may be of any revision."""
    counters = dict(connection.execute("SELECT name, value FROM counters").fetchall())
    identity = dict(connection.execute("SELECT name, value FROM identity").fetchall())
    return Condition(identity.get("store", ""), counters.get(COMMIT, 0), STALE in counters)
