"""PostgreSQL that refuses, restarts, or is held up by a writer that froze."""

import time

import pytest

from coordinator.catalog import engine
from coordinator.catalog.database import LOCK_COMMIT, Catalog
from coordinator.catalog.engine import connect, database_url, open_engine
from coordinator.catalog.rows import CounterRow
from coordinator.catalog.session import Session
from coordinator.errors import Unavailable
from services.errors import SetupError
from tests.support.postgres import Postgres, shared_server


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
