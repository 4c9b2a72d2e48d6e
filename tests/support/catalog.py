"""Getting at a local store's catalog behind its coordinator's back, whichever database it has."""

import sqlite3
from contextlib import closing

import psycopg

from rackstore.local.folder import StoreFolder


def change_rows(store, statement):
    """Run one statement, and return how many rows it changed."""
    if url := StoreFolder(store.dir).choices().database:
        with psycopg.connect(url) as db:
            return db.execute(statement.replace(" AS BLOB)", " AS BYTEA)")).rowcount
    with closing(sqlite3.connect(store.dir / "coordinator" / "catalog.db", 30)) as db, db:
        return db.execute(statement).rowcount


def catalog_bytes(store):
    """All that it stores, with text and binary values as they are."""
    if not (url := StoreFolder(store.dir).choices().database):
        return b"".join(path.read_bytes() for path in store.dir.glob("coordinator/catalog.db*"))
    content = bytearray()
    with psycopg.connect(url) as db:
        for (table,) in db.execute("SELECT relid::regclass::text FROM pg_stat_user_tables"):
            with db.cursor().copy(f"COPY {table} TO STDOUT (FORMAT binary)") as copy:
                content += b"".join(copy)
    return bytes(content)
