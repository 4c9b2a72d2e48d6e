"""Declaring tables and indexes in a revision, and rewriting rows."""

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op

PAGE = 5000
Row = tuple[Any, ...]

INT, TEXT, BLOB = sa.BigInteger(), sa.Text(), sa.LargeBinary()
REAL: sa.Double[float] = sa.Double()


def table(name: str, key: int, wide: bool = False, /, **types: Any) -> sa.Table:
    columns = [
        sa.Column(column, kind, primary_key=i < key, nullable=False, autoincrement=False)
        for i, (column, kind) in enumerate(types.items())
    ]
    return op.create_table(name, *columns, sqlite_with_rowid=wide)


def index(table: str, *columns: str, where: str = "") -> None:
    condition = sa.text(where) if where else None
    name = f"{table}_by_{columns[0]}"
    op.create_index(name, table, columns, sqlite_where=condition, postgresql_where=condition)


def rewrite(name: str, change: Callable[[Row], Row]) -> None:
    """Replace every row of a table, a page at a time."""
    connection = op.get_bind()
    rows = sa.Table(name, sa.MetaData(), autoload_with=connection)
    key = list(rows.columns)[: len(rows.primary_key)]
    first_page = sa.select(rows).order_by(*key).limit(PAGE)
    update = sa.update(rows).where(*(c == sa.bindparam(f"was_{c.name}") for c in key))
    query = first_page
    while page := connection.execute(query).fetchall():
        values = []
        for row in page:
            new = list(zip(rows.columns.keys(), change(tuple(row)), strict=True))
            values.append(
                {f"was_{c}": value for c, value in new[: len(key)]} | dict(new[len(key) :])
            )
        connection.execute(update, values)
        query = first_page.where(sa.tuple_(*key) > tuple(page[-1][: len(key)]))
