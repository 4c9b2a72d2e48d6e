import re

import pytest
from sqlalchemy.dialects.postgresql import psycopg
from sqlalchemy.dialects.sqlite import pysqlite

import coordinator.catalog.rows  # noqa: F401 - it declares the tables
from coordinator.catalog.table import TABLES


@pytest.mark.parametrize(
    ("dialect", "named", "positional"),
    [
        (pysqlite.dialect(paramstyle="named"), r":(\w+)", "?"),
        (psycopg.dialect(paramstyle="pyformat"), r"%\((\w+)\)s", "%s"),
    ],
)
def test_a_rows_statements_take_its_fields_in_their_order(dialect, named, positional):
    assert TABLES
    for table in TABLES.values():
        for query in (table.get, table.delete, table.put, table.increase):
            text, _ = query.compiled(dialect)
            fields = table.key if query in (table.get, table.delete) else table.fields
            assert tuple(re.findall(named, text)) == fields
            assert query.positional(dialect) == re.sub(named, positional, text)
