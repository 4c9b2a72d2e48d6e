"""The migrations give the declared tables, and the queries suit them."""

import importlib
import pkgutil
import re

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import coordinator
from coordinator.catalog.engine import connect, database_url, open_engine
from coordinator.catalog.table import METADATA, Query
from services.errors import SetupError

WHOLE_TABLES = {
    "coordinator.audit.scrub._SEGMENT_BYTES",
    "coordinator.audit.subjects._LAST_OBJECTS",
    "coordinator.namespace.buckets._NAMES",
}
"""Queries that are meant to read a whole table, or a page from its end."""


def all_queries():
    found = {}
    for module in pkgutil.walk_packages(coordinator.__path__, "coordinator."):
        if ".migrations" not in module.name:
            for name, value in vars(importlib.import_module(module.name)).items():
                if isinstance(value, Query):
                    found.setdefault(value, set()).add(f"{module.name}.{name}")
    return found


def plan_of(connection, dialect, query):
    text, fixed = query.compiled(dialect)
    if dialect.name == "sqlite":
        values = {name: 1 if value is None else value for name, value in fixed.items()}
        return "\n".join(row[3] for row in connection.execute(f"EXPLAIN QUERY PLAN {text}", values))
    # The plan for any values, as a prepared statement comes to have.
    names = list(fixed)
    text = re.sub(r"%\((\w+)\)s", lambda match: f"${names.index(match[1]) + 1}", text)
    connection.execute(f"PREPARE planned AS {text}")
    nulls = f"({', '.join(['NULL'] * len(names))})" if names else ""
    plan = "\n".join(row[0] for row in connection.execute(f"EXPLAIN EXECUTE planned{nulls}"))
    connection.execute("DEALLOCATE planned")
    return plan


@pytest.fixture
def plans(url):
    engine = open_engine(url)
    connection = connect(engine, writer=False)
    if engine.name != "sqlite":
        # Empty tables are cheapest to scan, so ask whether anything else would do.
        for method in ("seqscan", "bitmapscan", "sort"):
            connection.execute(f"SET enable_{method} = off")
        connection.execute("SET plan_cache_mode = force_generic_plan")
    queries = all_queries()
    yield {n: plan_of(connection, engine.dialect, q) for q in queries for n in queries[q]}
    connection.close()


def test_the_migrations_give_the_declared_tables(url):
    with open_engine(url).connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True})
        assert compare_metadata(context, METADATA) == []
        inspector = sa.inspect(connection)
        for name, table in METADATA.tables.items():
            assert [c["name"] for c in inspector.get_columns(name)] == table.columns.keys()
            key = inspector.get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()
            partial = f"{connection.dialect.name}_where"
            found = {
                index["name"]: re.sub(
                    r"[()]|::.*", "", str(index.get("dialect_options", {}).get(partial, ""))
                )
                for index in inspector.get_indexes(name)
            }
            declared = {index.name: index.dialect_kwargs[partial] for index in table.indexes}
            assert found == {n: "" if w is None else str(w) for n, w in declared.items()}


def test_no_query_scans_a_table_that_grows_with_the_data(plans):
    assert len(plans) > 20
    scan = re.compile(
        r"(Seq Scan on|^SCAN) (?!journal|bodies|CONSTANT|page_of_)\w+\b(?! USING)", re.MULTILINE
    )
    assert {name for name, plan in plans.items() if scan.search(plan)} <= WHOLE_TABLES


@pytest.mark.parametrize("query", ["_OBJECTS", "_UPLOADS"])
def test_a_listing_seeks_to_its_first_key_and_sorts_nothing(plans, query):
    plan = plans[f"coordinator.namespace.listing.{query}"]
    assert re.search(r"(PRIMARY KEY \(bucket=\? AND|Index Cond: \(\(bucket = ).*key.*>", plan), plan
    assert not re.search("Sort|TEMP B-TREE", plan), plan


def test_a_listing_of_versions_seeks_in_both_tables(plans):
    plan = plans["coordinator.namespace.listing._VERSIONS"]
    seek = r"(?:PRIMARY KEY \(bucket=\? AND|Index Cond: \(\(bucket = ).*key.*>"
    assert len(re.findall(seek, plan)) == 2, plan


def test_a_catalog_of_a_newer_release_is_refused_and_left_alone(url):
    with open_engine(url).begin() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for _ in range(2):
        with pytest.raises(SetupError, match="revision 9999, from a newer release"):
            open_engine(url)


@pytest.mark.parametrize("text", ["mysql://host/name", "catalog.db", "sqlite:///x"])
def test_other_databases_are_refused(text, tmp_path):
    with pytest.raises(SetupError, match="postgresql://"):
        database_url(text, tmp_path)
