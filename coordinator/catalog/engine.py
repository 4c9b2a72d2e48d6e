"""Connecting to SQLite or PostgreSQL, and bringing the schema up to date."""

import re
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote

import sqlalchemy as sa

from coordinator.catalog.primary import CONNECT_SECONDS, PrimaryFinder, briefly, first_line
from services.errors import SetupError

REVISION = "0006"
SQLITE_FILE = "catalog.db"
MOVED_FILE = "catalog.moved"
"""Left in place of an SQLite catalog that has moved to PostgreSQL. It says where to."""
MIGRATION_LOCK = 0x7261636B
BUSY_SECONDS = 30
"""How long SQLite waits for another process's lock."""
STALLED_WRITER_SECONDS = 5
"""PostgreSQL ends a write left open this long, so a frozen coordinator blocks no other."""
_TIMEOUTS = {
    "connect_timeout": CONNECT_SECONDS,
    "tcp_user_timeout": 6000,
    "keepalives_idle": 3,
    "keepalives_interval": 1,
}
_REFUSALS = re.compile("authentication failed|no password supplied|does not exist")
_HOST = r"(?:\[[^\]]*\]|[^\[\]:,/?@]*)(?::\d+)?"
_URL = re.compile(
    rf"(?P<scheme>[\w+]+)://(?:(?P<login>.*?)@)??(?P<hosts>{_HOST}(?:,{_HOST})*)"
    r"(?:/(?P<name>[^?@]*))?(?:\?(?P<options>\w+=.*))?"
)
"""libpq's form. The login ends at the first @ after which the rest makes sense."""
_WRITER = "rackstore writer"
# Whatever the server's settings, commits wait for any synchronous standby, and warn if they do not.
_CONFIRMED_COMMITS = """
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') <> 'remote_apply'
"""
_END_STALLED = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user
    AND application_name = '{_WRITER}' AND xact_start IS NOT NULL AND wait_event_type = 'Client'
    AND state_change < now() - %s * interval '1 s'
"""


class CatalogAway(SetupError):
    """PostgreSQL cannot be used now, and may be later."""


def sqlite_url(folder: Path) -> sa.URL:
    return sa.URL.create("sqlite", database=str(folder / SQLITE_FILE))


def database_url(text: str, folder: Path) -> sa.URL:
    """The catalog's URL: the PostgreSQL one given, or else SQLite in `folder`."""
    if not text:
        return sqlite_url(folder)
    if (parts := _URL.fullmatch(text.strip())) is None:
        raise SetupError("the database URL is not of the form postgresql://USER@HOST/NAME")
    if (scheme := parts["scheme"]) not in ("postgres", "postgresql", "postgresql+psycopg"):
        raise SetupError(f"the database URL must start with postgresql://, not {scheme}")
    user, _, password = (parts["login"] or "").partition(":")
    options = parse_qs(parts["options"] or "")
    url = sa.URL.create(
        "postgresql+psycopg",
        username=unquote(user) or None,
        password=unquote(password) or None,
        database=unquote(parts["name"] or "") or None,
        query={name: values[0] if len(values) == 1 else values for name, values in options.items()},
    )
    hosts, ports = zip(*map(_host_and_port, parts["hosts"].split(",")), strict=True)
    if len(hosts) == 1:
        return url.set(host=hosts[0] or None, port=int(ports[0]) if ports[0] else None)
    listed = {"host": ",".join(hosts), "port": ",".join(port or "5432" for port in ports)}
    return url.update_query_dict(listed)


def shown(url: sa.URL) -> str:
    """For people. A password may also be among a URL's options, so those are left out too."""
    if url.drivername == "sqlite":
        return str(url.database)
    host = url.host or ",".join(url.normalized_query.get("host", ()))
    bare = sa.URL.create("postgresql", url.username, None, host or None, url.port, url.database)
    return bare.render_as_string()


def require_not_moved(url: sa.URL) -> None:
    if url.drivername == "sqlite" and (file := Path(shown(url)).with_name(MOVED_FILE)).exists():
        where = file.read_text(encoding="utf-8", errors="replace").strip()
        raise SetupError(f"{file} says that the catalog has moved to {where}; use --database")


def open_engine(url: sa.URL) -> sa.Engine:
    """An engine on a catalog of this release's revision."""
    engine = new_engine(url)
    migrate(engine)
    return engine


def new_engine(url: sa.URL) -> sa.Engine:
    """It has not connected yet, and needs `migrate`."""
    require_not_moved(url)
    if url.drivername == "sqlite":
        return sa.create_engine(url, poolclass=sa.NullPool, paramstyle="named")
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=libpq_options(url))
    sa.event.listen(engine, "do_connect", PrimaryFinder().connect)
    return engine


def migrate(engine: sa.Engine) -> None:
    """Bring the catalog to this release's revision."""
    try:
        _migrate(engine)
    except sa.exc.DBAPIError as error:
        cause = first_line(error.orig)
        if getattr(error.orig, "sqlite_errorname", "") in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            cause += "; `rackstore recover` rebuilds it from the nodes"
        away = engine.name != "sqlite" and isinstance(error, sa.exc.OperationalError)
        # Among several hosts, one that refuses may be a database that is still being made.
        refused = _REFUSALS.search(cause) and "," not in engine.url.query.get("host", "")
        kind = CatalogAway if away and not refused else SetupError
        raise kind(f"cannot open the catalog at {shown(engine.url)}: {cause}") from None


def libpq_options(url: sa.URL) -> dict[str, Any]:
    """Among several hosts, only the primary will do. The URL may set the timeouts."""
    return {
        **{name: value for name, value in _TIMEOUTS.items() if name not in url.query},
        "target_session_attrs": "read-write",
        # Or a database in SQL_ASCII, as `initdb --no-locale` makes, would give bytes for text.
        "client_encoding": "utf8",
    }


def connect(engine: sa.Engine, writer: bool) -> Any:
    """A driver connection on which the caller says BEGIN and COMMIT itself."""
    if engine.name == "sqlite":
        file = str(engine.url.database)
        lite = sqlite3.connect(
            file, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        lite.execute("PRAGMA journal_mode = WAL")
        lite.execute("PRAGMA synchronous = FULL")
        lite.execute("PRAGMA fullfsync = ON")
        lite.execute("PRAGMA journal_size_limit = 8388608")
        return lite
    pooled = engine.raw_connection()
    connection: Any = pooled.driver_connection
    pooled.detach()
    # The detached wrapper closes its connection when collected, so it lives as long.
    connection.wrapper = pooled
    with briefly(connection):
        connection.rollback()
        connection.autocommit = True
        connection.execute(_CONFIRMED_COMMITS)
        if writer:
            timeout_ms = STALLED_WRITER_SECONDS * 1000
            connection.execute(f"SET idle_in_transaction_session_timeout = {timeout_ms}")
            connection.execute(f"SET lock_timeout = {timeout_ms + 1000}")
            connection.execute(f"SET application_name = '{_WRITER}'")
    return connection


def end_stalled_writers(connection: Any) -> None:
    """PostgreSQL's own timeout misses a coordinator that froze in the middle of a statement."""
    connection.execute(_END_STALLED, [STALLED_WRITER_SECONDS])


def _host_and_port(text: str) -> tuple[str, str]:
    host, colon, port = text.rpartition(":")
    if not (colon and port.isdecimal()):
        host, port = text, ""
    return unquote(host.strip("[]")), port


def _migrate(engine: sa.Engine) -> None:
    with engine.connect() as connection:
        if engine.name == "sqlite":
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        found = None
        if sa.inspect(connection).has_table("alembic_version"):
            found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if found is not None and found > REVISION:
            raise SetupError(
                f"the catalog has revision {found}, from a newer release; this one knows {REVISION}"
            )
        if found != REVISION:
            _upgrade(connection)
        connection.commit()


def _upgrade(connection: sa.Connection) -> None:
    # Alembic is slow to load, and most starts do not need it.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "coordinator.catalog:migrations")
    command.upgrade(config, REVISION)
