"""PostgreSQL that refuses, restarts, vanishes, or is held up by a writer that froze."""

import asyncio
import socket
import threading
import time
from contextlib import suppress

import httpx
import psycopg
import pytest

from coordinator.catalog import engine
from coordinator.catalog.database import LOCK_COMMIT, Catalog
from coordinator.catalog.engine import connect, database_url, open_engine, shown
from coordinator.catalog.rows import CounterRow, IdentityRow
from coordinator.catalog.session import Session
from coordinator.errors import Unavailable
from rackstore.local.store import LocalStore
from services.errors import SetupError
from tests.support.postgres import Postgres, shared_server
from tests.support.processes import reserved_port
from tests.support.stores import metric, wait_until

pytestmark = pytest.mark.long


def test_a_wrong_password_is_named_as_the_cause_and_not_shown(tmp_path):
    url = database_url(shared_server().database(), tmp_path).set(password="not-the-password")
    with pytest.raises(SetupError, match="password authentication failed") as refusal:
        open_engine(url)
    assert "not-the-password" not in str(refusal.value)


async def test_the_catalog_outlives_a_crash_of_its_server(tmp_path):
    with Postgres() as server:
        catalog = Catalog(open_engine(database_url(server.database(), tmp_path)), time)
        await catalog.write(lambda tx: tx.put(CounterRow("n", 1)))
        assert await catalog.read(lambda session: session.counter("n")) == 1
        server.stop(crash=True)
        for attempt in (catalog.read, catalog.write):
            with pytest.raises(Unavailable, match="the catalog is unavailable"):
                await attempt(lambda session: session.counter("n"))
        server.start()
        await catalog.write(lambda tx: tx.put(CounterRow("n", tx.counter("n") + 1)))
        assert await catalog.read(lambda session: session.counter("n")) == 2
        catalog.close()


@pytest.mark.parametrize("where", ["between statements", "inside a statement"])
async def test_a_frozen_writer_is_ended_and_its_changes_are_dropped(where, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "STALLED_WRITER_SECONDS", 2)
    catalog = Catalog(open_engine(database_url(shared_server().database(), tmp_path)), time)
    frozen = connect(catalog.engine, writer=True)
    frozen.execute("BEGIN")
    Session(frozen, catalog.engine.dialect).number(LOCK_COMMIT)
    insert = b"INSERT INTO counters VALUES ('frozen', 1)"
    if where == "between statements":
        frozen.execute(insert)
    else:
        frozen.pgconn.enter_pipeline_mode()
        frozen.pgconn.send_query_params(insert, None)
        frozen.pgconn.flush()
    try:
        await catalog.write(lambda tx: tx.put(CounterRow("other", 1)))
        assert await catalog.read(lambda s: (s.counter("frozen"), s.counter("other"))) == (0, 1)
    finally:
        frozen.close()
        catalog.close()


@pytest.mark.parametrize("password", ["p@ss-tail", "p/a?s@s:-tail", "p%40ss-tail"])
def test_a_password_may_have_any_character_and_no_part_of_it_is_shown(tmp_path, password):
    url = database_url(f"postgresql://me:{password}@[::1]:6432/name?application_name=a@b", tmp_path)
    assert (url.password, dict(url.query)) == (
        password.replace("%40", "@"),
        {"application_name": "a@b"},
    )
    assert shown(url) == "postgresql://me@[::1]:6432/name"


async def test_among_several_hosts_the_one_that_answers_is_found(tmp_path):
    with reserved_port() as closed:
        text = shared_server().database().replace("@", f"@127.0.0.1:{closed.getsockname()[1]},")
        catalog = Catalog(open_engine(database_url(text, tmp_path)), time)
        await catalog.write(lambda tx: tx.put(CounterRow("n", 1)))
        assert await catalog.read(lambda session: session.counter("n")) == 1
        catalog.close()


async def test_a_database_without_an_encoding_holds_text(tmp_path):
    server = shared_server()
    with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
        connection.execute("CREATE DATABASE plain ENCODING 'SQL_ASCII' TEMPLATE template0")
    catalog = Catalog(open_engine(database_url(server.url("plain"), tmp_path)), time)
    await catalog.write(lambda tx: tx.put(IdentityRow("name", "é")))
    assert await catalog.read(lambda session: session.rows(IdentityRow)) == [("name", "é")]
    catalog.close()


class Relay:
    """Passes connections on to a port, until their host seems to vanish."""

    def __init__(self, port):
        self.listener, self._port, self._pairs = socket.create_server(("127.0.0.1", 0)), port, []
        threading.Thread(target=self._accept, daemon=True).start()

    def vanish(self):
        """The server loses the connections so far. Their clients hear nothing more of them."""
        for _, server in self._pairs:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                pair = (
                    self.listener.accept()[0],
                    socket.create_connection(("127.0.0.1", self._port)),
                )
                self._pairs.append(pair)
                for ends in (pair, pair[::-1]):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)


async def test_a_statement_whose_host_has_vanished_fails_and_a_slow_one_does_not(tmp_path):
    server = shared_server()
    relay = Relay(server.port)
    text = server.database().replace(f":{server.port}/", f":{relay.listener.getsockname()[1]}/")
    catalog = Catalog(open_engine(database_url(text, tmp_path)), time)

    def vanishing(tx):
        relay.vanish()
        tx.put(CounterRow("n", 1))

    with relay.listener:
        await catalog.write(lambda tx: tx._connection.execute("SELECT pg_sleep(3)").close())
        with pytest.raises(Unavailable, match="the catalog is unavailable"):
            await asyncio.wait_for(catalog.write(vanishing), 60)
        await catalog.write(lambda tx: tx.add("n", 2))
        assert await catalog.read(lambda session: session.counter("n")) == 2
        catalog.close()


def test_metrics_answer_and_readiness_does_not_while_the_catalog_is_down(tmp_path):
    with (
        Postgres() as server,
        LocalStore(tmp_path, "replica", database_url=server.database()) as store,
    ):

        def readiness():
            return httpx.get(
                f"{store.endpoint}/_api/ready", trust_env=False, timeout=60
            ).status_code

        assert (readiness(), metric(store, "catalog_up")) == (200, 1)
        server.stop()
        assert (readiness(), metric(store, "catalog_up"), metric(store, "healthy")) == (503, 0, 0)
        assert metric(store, "member_up") == 3
        server.start()
        wait_until(lambda: readiness() == 200)
