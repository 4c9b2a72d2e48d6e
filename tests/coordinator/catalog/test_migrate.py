"""Moving a catalog from SQLite to PostgreSQL: what is copied, and what is refused."""

import pytest

from coordinator.catalog import migrate as module
from coordinator.catalog.engine import database_url, open_engine, sqlite_url
from coordinator.catalog.migrate import migrate
from coordinator.catalog.offline import condition_of, sole_transaction
from coordinator.catalog.rows import CounterRow, ObjectRow
from coordinator.catalog.session import COMMIT, STALE
from coordinator.folder import own_folder
from services.errors import SetupError
from tests.support.postgres import shared_server

ROWS = [ObjectRow("b", b"\0%d" % n, n, 2**62, "é", n / 3, b"\xff") for n in range(25)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "PAGE", 10)
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        tx.put(*ROWS)
        tx.put(CounterRow(COMMIT, 7))
    return tmp_path


@pytest.fixture
def database():
    return shared_server().database()


def test_an_interrupted_move_can_be_run_again_and_retires_the_file(folder, database):
    with pytest.raises(ZeroDivisionError):
        migrate(folder, database, record=lambda: 1 / 0)
    assert condition_of(sqlite_url(folder)).commit == 7
    assert migrate(folder, database).rows == len(ROWS) + 1
    with sole_transaction(database_url(database, folder)) as tx:
        assert (sorted(tx.rows(ObjectRow)), tx.counter(COMMIT)) == (sorted(ROWS), 7)
    with pytest.raises(SetupError, match="has moved to postgresql://rackstore@"):
        open_engine(sqlite_url(folder))
    assert not (folder / "catalog.db").exists()
    assert len(list(folder.glob("migrated-*/catalog.db"))) == 1


def test_a_copy_that_differs_is_not_kept(folder, database, monkeypatch):
    def copy_badly(old, new, copy=module._copy):
        copy(old, new)
        new.put(ROWS[3]._replace(size=1))

    monkeypatch.setattr(module, "_copy", copy_badly)
    with pytest.raises(SetupError, match="the copy of table objects differs"):
        migrate(folder, database)
    assert condition_of(database_url(database, folder)).commit == 0
    assert condition_of(sqlite_url(folder)).commit == 7


def test_a_busy_or_stale_source_and_an_occupied_target_are_refused(folder, database):
    with own_folder(folder), pytest.raises(SetupError, match="another coordinator is using"):
        migrate(folder, database)
    with sole_transaction(database_url(database, folder)) as tx:
        tx.put(CounterRow(COMMIT, 3))
    with pytest.raises(SetupError, match="holds a catalog already"):
        migrate(folder, database)
    assert condition_of(database_url(database, folder)).commit == 3
    with sole_transaction(sqlite_url(folder)) as tx:
        tx.put(CounterRow(STALE, 9))
    with pytest.raises(SetupError, match="out of date"):
        migrate(folder, database)
