"""Ties a row type (a NamedTuple) to its table, and compiles statements once per database."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, get_type_hints

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

Row = TypeVar("Row", bound=tuple[Any, ...])

METADATA = sa.MetaData()
_TYPES = {int: sa.BigInteger, float: sa.Double, str: sa.Text, bytes: sa.LargeBinary}


class Query:
    """A Core statement whose values are `bindparam`s.

    Compiling it once and handing it to the driver takes a tenth of the time of `execute`.
    """

    def __init__(self, statement: sa.ClauseElement, postgres: sa.ClauseElement | None = None):
        self._statements = {"postgresql": statement if postgres is None else postgres}
        self._statement = statement
        self._compiled: dict[str, tuple[str, Mapping[str, Any]]] = {}

    def compiled(self, dialect: sa.Dialect) -> tuple[str, Mapping[str, Any]]:
        """The SQL, and the values that the statement itself fixes."""
        if dialect.name not in self._compiled:
            compiled = self._statements.get(dialect.name, self._statement).compile(dialect=dialect)
            self._compiled[dialect.name] = str(compiled), dict(compiled.params or {})
        return self._compiled[dialect.name]


class RowQuery(Query):
    """One whose values are a row's fields or its key's, each once and in their order.

    Drivers bind those much faster by position than by name.
    """

    def __init__(self, statement: sa.ClauseElement, postgres: sa.ClauseElement | None = None):
        super().__init__(statement, postgres)
        self._texts: dict[str, str] = {}

    def positional(self, dialect: sa.Dialect) -> str:
        if (name := dialect.name) not in self._texts:
            style = "qmark" if name == "sqlite" else "format"
            statement = self._statements.get(name, self._statement)
            kind: Any = type(dialect)
            self._texts[name] = str(statement.compile(dialect=kind(paramstyle=style)))
        return self._texts[name]


@dataclass(frozen=True)
class Table:
    name: str
    sql: sa.Table
    row: Any
    fields: tuple[str, ...]
    key: tuple[str, ...]
    journaled: bool
    """Whether its changes are copied into the store, and so come back with `recover`."""
    get: RowQuery
    put: RowQuery
    increase: RowQuery
    """As `put`, but a row that is there has the values added to its own."""
    delete: RowQuery
    scan: Query
    first_page: Query
    next_page: Query
    """Both take `limit`, and this one the key's fields."""
    lengths: Query | None
    """For a wide table, the key and the last field's length of `limit` rows `after` a key."""


TABLES: dict[type, Table] = {}


def table(
    name: str, key: int = 1, indexes: Sequence[str] = (), journaled: bool = True, wide: bool = False
) -> Callable[[type[Row]], type[Row]]:
    """Declare a table whose primary key is the row's first `key` fields.

    An index is written "column, column" or "column where condition". The rows of a `wide` table
    have a number for a key and end in a long value, which SQLite must keep out of its index: it
    would read all of it for every comparison.
    """

    def declare(row: type[Row]) -> type[Row]:
        hints = get_type_hints(row)
        fields = tuple(hints)
        columns: list[sa.Column[Any]] = [
            sa.Column(f, _TYPES[hints[f]], primary_key=i < key, nullable=False, autoincrement=False)
            for i, f in enumerate(fields)
        ]
        sql = sa.Table(name, METADATA, *columns, sqlite_with_rowid=wide)
        for index in indexes:
            listed, _, condition = index.partition(" where ")
            names = listed.split(", ")
            where = sa.text(condition) if condition else None
            sa.Index(
                f"{name}_by_{names[0]}",
                *(sql.c[column] for column in names),
                sqlite_where=where,
                postgresql_where=where,
            )
        matches = [sql.c[f] == sa.bindparam(f) for f in fields[:key]]
        upserts = [
            insert.on_conflict_do_update(
                index_elements=fields[:key], set_={f: insert.excluded[f] for f in fields[key:]}
            )
            for insert in (sqlite.insert(sql), postgresql.insert(sql))
        ]
        additions = [
            insert.on_conflict_do_update(
                index_elements=fields[:key],
                set_={f: sql.c[f] + insert.excluded[f] for f in fields[key:]},
            )
            for insert in (sqlite.insert(sql), postgresql.insert(sql))
        ]
        keys = [sql.c[f] for f in fields[:key]]
        in_order = sa.select(sql).order_by(*keys).limit(sa.bindparam("limit"))
        later = sa.tuple_(*keys) > sa.tuple_(*(sa.bindparam(c.name, type_=c.type) for c in keys))
        lengths = in_order.with_only_columns(keys[0], sa.func.length(sql.c[fields[-1]]))
        TABLES[row] = Table(
            name,
            sql,
            row,
            fields,
            fields[:key],
            journaled,
            get=RowQuery(sa.select(sql).where(*matches)),
            put=RowQuery(*upserts),
            increase=RowQuery(*additions),
            delete=RowQuery(sa.delete(sql).where(*matches)),
            scan=Query(sa.select(sql)),
            first_page=Query(in_order),
            next_page=Query(in_order.where(later)),
            lengths=Query(lengths.where(keys[0] > sa.bindparam("after"))) if wide else None,
        )
        return row

    return declare


def sql(row: type) -> sa.Table:
    """The table of a row type, to build queries on."""
    return TABLES[row].sql
