"""Declaring tables and indexes in a revision."""

from typing import Any

import sqlalchemy as sa
from alembic import op

INT, TEXT, BLOB = sa.BigInteger(), sa.Text(), sa.LargeBinary()
REAL: sa.Double[float] = sa.Double()


def table(name: str, key: int, /, **types: Any) -> sa.Table:
    columns = [
        sa.Column(column, kind, primary_key=i < key, nullable=False, autoincrement=False)
        for i, (column, kind) in enumerate(types.items())
    ]
    return op.create_table(name, *columns, sqlite_with_rowid=False)


def index(table: str, *columns: str, where: str = "") -> None:
    condition = sa.text(where) if where else None
    name = f"{table}_by_{columns[0]}"
    op.create_index(name, table, columns, sqlite_where=condition, postgresql_where=condition)
