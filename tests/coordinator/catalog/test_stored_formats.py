"""A catalog of revision 0001 and a backup of version 1, as first written. Never regenerate them."""

import sqlite3
from contextlib import closing

from coordinator.backup.format import read_note, unpack
from coordinator.catalog import rows
from coordinator.catalog.engine import SQLITE_FILE, sqlite_url
from coordinator.catalog.offline import sole_transaction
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
    rows.ChunkRow(
        segment=2, slot=3, node="n", home="h", stamp=4, checksum=b"sum", state=rows.AWAY, spare=5
    ),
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


def held(session):
    return [row for expected in ROWS for row in session.rows(type(expected))]


def test_a_catalog_of_revision_0001_opens_with_its_rows(tmp_path):
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE)) as old:
        old.executescript((FIXTURES / "catalog-0001.sql").read_text())
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        assert held(tx) == ROWS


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
            tx.replay(changes)
        assert held(tx) == ROWS
