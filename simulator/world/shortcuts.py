"""Ways round the work of libraries that would take a third of a run, and decides nothing in it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar, cast
from unittest.mock import patch

import sqlalchemy as sa
from starlette.types import ASGIApp

from coordinator import app
from coordinator.catalog import engine
from coordinator.store import Store

_migrate = engine._upgrade


class _RunningStore:
    """The admin application is built once, on stand-ins for the running coordinator's parts."""

    store: ClassVar[Store]

    def __getattr__(self, part: str) -> Any:
        return self.store.settings if part == "settings" else _Part(part)


class _Part:
    def __init__(self, part: str) -> None:
        self.__part = part

    def __getattr__(self, name: str) -> Any:
        return getattr(getattr(_RunningStore.store, self.__part), name)


@cache
def _admin() -> ASGIApp:
    return app.admin_routes(cast(Store, _RunningStore()))


def coordinator_app(store: Store) -> ASGIApp:
    """Every store must have the same secrets."""
    _RunningStore.store = store
    return app.CoordinatorApp(store, _admin())


@cache
def _new_catalog() -> list[str]:
    with sa.create_engine("sqlite://").begin() as connection:
        _migrate(connection)
        dump = cast(sqlite3.Connection, connection.connection.driver_connection).iterdump()
        return [statement for statement in dump if statement.startswith(("CREATE", "INSERT"))]


@contextmanager
def migrated_once() -> Iterator[None]:
    """A new catalog gets what the migrations made of the first."""
    statements = _new_catalog()

    def create(connection: sa.Connection) -> None:
        for statement in statements:
            connection.exec_driver_sql(statement)

    with patch.object(engine, "_upgrade", create):
        yield
