"""Reading and changing rows inside one transaction."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any, cast

import sqlalchemy as sa

from coordinator.catalog.rows import CounterRow
from coordinator.catalog.table import TABLES, Query, Row, Table

COMMIT = "commit"
"""The counter that numbers the commits that changed a journaled table, without gaps."""
SHIPPED = "shipped"
"""The counter: every commit up to this one is in the store's backups."""
STALE = "stale"
"""The counter that holds a node's mark, once one has been seen that the catalog lacks."""
ID_BITS = 20
PAGE_BYTES = 16 * 1024 * 1024

Change = tuple[str, bool, tuple[Any, ...]]
"""A table's name, and either True and a whole row, or False and the key of a deleted one."""


class TooManyRows(Exception):
    """The transaction would change more rows than its `row_limit`, or read more at once."""


class Session:
    """A consistent view of the catalog."""

    def __init__(self, connection: Any, dialect: sa.Dialect) -> None:
        self._connection, self._dialect = connection, dialect

    @property
    def host(self) -> str | None:
        """The PostgreSQL server that it reads from."""
        return None if self._dialect.name == "sqlite" else str(self._connection.info.host)

    def get(self, row: type[Row], *key: object) -> Row | None:
        table = TABLES[row]
        found = self._connection.execute(table.get.positional(self._dialect), key).fetchall()
        return cast(Row, table.row._make(found[0])) if found else None

    def rows(self, row: type[Row], query: Query | None = None, **values: object) -> list[Row]:
        """The result of a query that selects whole rows; without one, the whole table."""
        table = TABLES[row]
        return list(map(table.row._make, self.tuples(query or table.scan, **values)))

    def tuples(self, query: Query, **values: object) -> list[tuple[Any, ...]]:
        return cast("list[tuple[Any, ...]]", self._run(query, values).fetchall())

    def number(self, query: Query, **values: object) -> int:
        """The single value that a query selects; 0 for none."""
        found = self._run(query, values).fetchall()
        return int(found[0][0] or 0) if found else 0

    def counter(self, name: str) -> int:
        row = self.get(CounterRow, name)
        return row.value if row else 0

    def count(self, row: type) -> int:
        return self.number(Query(sa.select(sa.func.count()).select_from(TABLES[row].sql)))

    def page(self, row: type[Row], after: tuple[Any, ...] | None, limit: int) -> list[Row]:
        """The rows of a table that follow a row or a key, in the order of their keys.

        Of a wide table, no more than fit into `PAGE_BYTES`, unless the first alone does not.
        """
        table = TABLES[row]
        if table.lengths:
            found = self.tuples(table.lengths, after=after[0] if after else -1, limit=limit)
            ends = list(accumulate(length for _, length in found))
            limit = max(1, bisect_right(ends, PAGE_BYTES))
        if after is None:
            return self.rows(row, table.first_page, limit=limit)
        return self.rows(
            row, table.next_page, limit=limit, **dict(zip(table.key, after, strict=False))
        )

    def pages(self, row: type, size: int) -> Iterator[list[tuple[Any, ...]]]:
        """A whole table, of any length, in bounded memory."""
        text, _ = TABLES[row].scan.compiled(self._dialect)
        on_server = {"name": "pages"} if self._dialect.name == "postgresql" else {}
        cursor = self._connection.cursor(**on_server)
        try:
            cursor.execute(text)
            while page := cursor.fetchmany(size):
                yield page
        finally:
            cursor.close()

    def _run(self, query: Query, values: dict[str, object]) -> Any:
        text, fixed = query.compiled(self._dialect)
        return self._connection.execute(text, {**fixed, **values})


class Transaction(Session):
    """The only transaction that is changing the catalog, among all coordinators.

    All changes to journaled tables go through `put` and `delete`, so the journal is complete.
    """

    def __init__(self, connection: Any, dialect: sa.Dialect, commit: int, now: float) -> None:
        super().__init__(connection, dialect)
        self.commit = commit
        """The number that this commit will have."""
        self.now = now
        """When it began, in seconds since 1970."""
        self.changes: list[Change] = []
        self.row_limit: int | None = None
        self._ids = 0

    def tuples(self, query: Query, **values: object) -> list[tuple[Any, ...]]:
        if self.row_limit is None:
            return super().tuples(query, **values)
        cursor = self._run(query, values)
        if len(found := cursor.fetchmany(self.row_limit + 1)) > self.row_limit:
            cursor.close()
            raise TooManyRows
        return cast("list[tuple[Any, ...]]", found)

    def new_id(self) -> int:
        """A number that the catalog has never given before. `id >> ID_BITS` is this commit."""
        self._ids += 1
        if self._ids >> ID_BITS:
            raise OverflowError("too many new ids in one commit")
        return self.commit << ID_BITS | self._ids

    def put(self, *rows: tuple[Any, ...]) -> None:
        """Insert or replace rows of one table."""
        self._change(rows, present=True)

    def delete(self, *rows: tuple[Any, ...]) -> None:
        """Delete the rows of one table that have these rows' keys."""
        self._change(rows, present=False)

    def add(self, counter: str, amount: int) -> None:
        if amount:
            self.increase(CounterRow(counter, amount))

    def increase(self, row: tuple[Any, ...]) -> None:
        """Add a row of counts to the one with its key, if there is one, without reading that."""
        table = TABLES[type(row)]
        if table.journaled:
            raise ValueError(f"the journal would not learn the sums in table {table.name}")
        self._connection.execute(table.increase.positional(self._dialect), row)

    def replay(self, changes: Iterable[Change]) -> None:
        """Make changes that another catalog has made. They do not enter the journal."""
        tables = {table.name: table for table in TABLES.values()}
        for (name, present), run in groupby(changes, key=lambda change: change[:2]):
            if (table := tables.get(name)) is None:
                raise ValueError(f"there is no table {name!r}")
            rows = [change[2] for change in run]
            if set(map(len, rows)) != {len(table.fields if present else table.key)}:
                raise ValueError(f"a row of table {name} has the wrong number of columns")
            self._execute(table, rows, present)

    def clear(self, row: type) -> None:
        """Empty a table before `replay`. This does not enter the journal either."""
        statement = sa.delete(TABLES[row].sql)
        if row is CounterRow:  # others may be waiting for the lock on this one
            statement = statement.where(TABLES[row].sql.c.name != COMMIT)
        self._run(Query(statement), {})

    def _change(self, rows: Sequence[tuple[Any, ...]], present: bool) -> None:
        if not rows:
            return
        if self.row_limit is not None and len(self.changes) + len(rows) > self.row_limit:
            raise TooManyRows
        table = TABLES[type(rows[0])]
        width = len(table.fields if present else table.key)
        self._execute(table, values := [row[:width] for row in rows], present)
        if table.journaled:
            self.changes += [(table.name, present, each) for each in values]

    def _execute(self, table: Table, values: Sequence[tuple[Any, ...]], present: bool) -> None:
        """`values` are whole rows to be put, or else the keys of rows to be deleted."""
        text = (table.put if present else table.delete).positional(self._dialect)
        if len(values) == 1:
            self._connection.execute(text, values[0])
        else:
            self._connection.cursor().executemany(text, values)
