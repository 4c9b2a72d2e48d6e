"""A catalog of each revision and a backup of each version. Never regenerate them."""

import json
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from msgspec import msgpack

from coordinator.backup.format import read_note, unpack
from coordinator.backup.records import read_record
from coordinator.catalog import engine, rows
from coordinator.catalog.engine import SQLITE_FILE, sqlite_url
from coordinator.catalog.migrations.changes import upgraded
from coordinator.catalog.migrations.schema import PAGE
from coordinator.catalog.offline import sole_transaction
from coordinator.catalog.seals import sealed
from tests.support.paths import FIXTURES

STORED = {"content": 11, "size": 12, "etag": "etag", "modified": 1.5, "attributes": b"\x80"}
ROWS = [
    rows.BucketRow(name="b", code=b"code", created=0.5, attributes=b"\x80"),
    rows.ObjectRow(bucket="b", key="é".encode(), **STORED),
    rows.UploadRow(bucket="b", key=b"k", id=b"id", created=2.5, touched=3.5, attributes=b"\x80"),
    rows.PartRow(upload=b"id", number=1, **STORED),
    rows.AccessKeyRow(id="key", access="read", buckets="b", created=4.5),
    rows.ExtentRow(content=11, position=1, segment=2, start=3, length=4, bucket="b", code=b"base"),
    rows.SegmentRow(
        id=2,
        code=b"code",
        base=b"base",
        size=7,
        symbol_bytes=8,
        fingerprints=b"prints",
        note=b"note",
        live_bytes=4,
        dead_at=5,
        sparse=1,
    ),
    rows.ChunkRow(segment=2, slot=3, node="n", home="h", stamp=4, checksum=b"sum", state=rows.AWAY),
    rows.CodeRow(digest=b"code", name="rs", document=b"document"),
    rows.GarbageRow(node="n", id=6, names="one two"),
    rows.NodeRow(
        id="n",
        rack="r",
        cluster="c",
        url="url",
        keeper="keeper",
        weight=2.0,
        position=3,
        role=rows.DRAINING,
        disk="disk",
    ),
    rows.EpochRow(id=9, coordinator="one", state=rows.KEPT),
    rows.BackupRow(segment=3, snapshot=1, last=2, size=100),
]
SEALED = rows.ObjectRow, rows.PartRow, rows.ExtentRow, rows.SegmentRow
ROWS = [sealed(row) if isinstance(row, SEALED) else row for row in ROWS]
TERM = rows.TermRow(began=2, id="term", recovered=1)
VERSIONED = [
    rows.BucketRow("b", b"code", 0.5, b"", rows.ENABLED, 1, "COMPLIANCE", 0, 7, 1, 1000),
    rows.BucketSettingRow("b", "lifecycle", b"rules"),
    sealed(rows.ObjectRow("b", b"k", **STORED, ordinal=-9, is_null=0, storage_class="rs", due=2.5)),
    sealed(rows.VersionRow("b", b"k", -8, modified=1.25, is_null=0, superseded=1.5, is_marker=1)),
    sealed(rows.VersionRow("b", b"k", 0, 10, 3, "old", 0.75, b"", due=3.5, superseded=1.25)),
    rows.UploadRow("b", b"k", b"id", 2.5, 3.5, b"", due=4.5),
    sealed(rows.ExtentRow(11, 0, 2, 3, 12, "b", b"base", wanted=b"rs")),
    rows.WalkRow("b", b"k", -9),
    rows.UsageRow("b", 1, 12, 1, 3, 1, 0),
]


def insert(connection, name, values):
    table = sa.Table(name, sa.MetaData(), autoload_with=connection)
    connection.execute(table.insert(), [dict(zip(table.c.keys(), v, strict=True)) for v in values])


def held(session):
    return [row for expected in ROWS for row in session.rows(type(expected))]


@pytest.mark.parametrize("revision", ["0001", "0002"])
def test_a_stored_catalog_opens_with_its_rows(tmp_path, revision):
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE)) as old:
        old.executescript((FIXTURES / f"catalog-{revision}.sql").read_text())
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        assert held(tx) == ROWS


def test_a_stored_catalog_keeps_its_versions(tmp_path):
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE)) as old:
        old.executescript((FIXTURES / "catalog-0005.sql").read_text())
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        kinds = dict.fromkeys(map(type, VERSIONED))
        assert [row for kind in kinds for row in sorted(tx.rows(kind))] == VERSIONED


def test_a_stored_catalog_keeps_its_inline_bodies(tmp_path):
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE)) as old:
        old.executescript((FIXTURES / "catalog-0006.sql").read_text())
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        assert tx.rows(rows.BodyRow) == [sealed(rows.BodyRow(11, "b", b"rs", 0, b"body"))]


def test_the_migration_keeps_the_journal_and_has_middling_segments_merged(url, monkeypatch):
    monkeypatch.setattr(engine, "REVISION", "0005")
    mib, commit = 2**20, rows.JournalRow(1, 0.5, 1, b"\x90")
    sizes = {2: 7 * mib, 3: mib, 4: 8 * mib}  # an odd id is a backup's
    segments = [rows.SegmentRow(n, b"", b"", size, 1, b"", b"", size) for n, size in sizes.items()]
    with engine.open_engine(url).begin() as connection:
        insert(connection, "segments", segments)
        insert(connection, "journal", [commit])
    monkeypatch.undo()
    with sole_transaction(url) as tx:
        assert [row.sparse for row in sorted(tx.rows(rows.SegmentRow))] == [rows.MOSTLY_DEAD, 0, 0]
        assert tx.rows(rows.JournalRow) == [commit]


def test_the_migration_counts_what_each_bucket_holds(url, monkeypatch):
    monkeypatch.setattr(engine, "REVISION", "0004")
    old = {
        "buckets": [("b", b"", 0.0, b""), ("empty", b"", 0.0, b"")],
        "objects": [("b", b"%d" % n, n, 2**40, "", 0.0, b"", 0) for n in range(3)],
        "uploads": [("b", b"k", b"id", 0.0, 0.0, b"")],
        "parts": [(b"id", n, n, 5, "", 0.0, b"", 0) for n in (1, 2)],
        "extents": [(1, 0, 2, 0, 5, "b", b"code", 0)],
        "damaged_objects": [("b", b"1", "cause")],
    }
    with engine.open_engine(url).begin() as connection:
        for name, values in old.items():
            insert(connection, name, values)
    monkeypatch.undo()
    with sole_transaction(url) as tx:
        counts = [rows.UsageRow("b", 3, 3 * 2**40, upload_bytes=10), rows.UsageRow("empty")]
        assert sorted(tx.rows(rows.UsageRow)) == counts
        assert tx.rows(rows.ExtentRow) == [rows.ExtentRow(*old["extents"][0])]
        assert tx.rows(rows.DamagedObjectRow) == [("b", b"1", 0, "cause")]


def test_the_migration_seals_every_page_and_upgrades_the_unshipped_journal(url, monkeypatch):
    monkeypatch.setattr(engine, "REVISION", "0001")
    old = [("b", b"%05d" % n, n, n, "etag", 1.5, b"") for n in range(PAGE + 3)]
    chunk = (2, 3, "n", "h", 4, b"sum", rows.AWAY)
    journal = msgpack.encode([("objects", True, old[0]), ("chunks", True, (*chunk, 5))])
    with engine.open_engine(url).begin() as connection:
        for name, values in (("objects", old), ("journal", [(1, 0.5, 1, journal)])):
            insert(connection, name, values)
    monkeypatch.undo()
    objects = [sealed(rows.ObjectRow(*row)) for row in old]
    with sole_transaction(url) as tx:
        assert sorted(tx.rows(rows.ObjectRow)) == objects
        changes = msgpack.decode(tx.get(rows.JournalRow, 1).changes)
    assert changes == [["objects", True, list(objects[0])], ["chunks", True, list(chunk)]]


def test_a_backup_of_version_1_replays_to_the_same_rows(url):
    """The file has a note and a stream. Its second commit deletes a bucket that the first made."""
    note, stream = map(bytes.fromhex, (FIXTURES / "backup-v1.hex").read_text().split("\n\n"))
    found = read_note(note)
    assert (found.snapshot, found.first, found.last, found.shipped) == (False, 1, 2, 0)
    assert (found.backup, found.part, found.parts) == (5, 0, 1)
    assert (found.data_symbols, found.generator) == (1, b"\1\1")
    frames = list(unpack(stream[at : at + 7] for at in range(0, len(stream), 7)))
    assert [number for number, _ in frames] == [1, 2]
    with sole_transaction(url) as tx:
        for _, changes in frames:
            tx.replay(upgraded(changes, found.revision))
        assert held(tx) == ROWS


def test_a_snapshot_of_version_2_is_made_exact_by_the_commits_after_its_rows(url):
    """Its rows were read from commit 1 on. Commit 2 deletes one of them, and adds a term."""
    note, stream = map(bytes.fromhex, (FIXTURES / "backup-v2.hex").read_text().split("\n\n"))
    found = read_note(note)
    assert (found.version, found.revision, found.snapshot, found.last) == (2, "0002", True, 2)
    frames = list(unpack([stream]))
    assert [number for number, _ in frames] == [1, 1, 2]
    with sole_transaction(url) as tx:
        for _, changes in frames:
            tx.replay(upgraded(changes, found.revision))
        assert (held(tx), tx.rows(rows.TermRow)) == (ROWS, [TERM])


def test_the_stored_log_records_are_read():
    stored = json.loads((FIXTURES / "node-log-v1.json").read_text())["records"]
    first, second = (read_record(bytes.fromhex(record)) for record in stored)
    assert [entry.commit for entry in first.entries] == list(range(1, 8))
    assert (first.entries[0].follows, second.entries[0].follows) == (
        (0, ""),
        first.entries[-1].mark,
    )
    assert msgpack.decode(second.entries[0].changes) == [["access_keys", False, ["key2"]]]
