"""What a backup may leave out, and how much of the journal is read at a time."""

import random

from msgspec import msgpack

from coordinator.backup import journal
from coordinator.catalog import session
from coordinator.catalog.engine import sqlite_url
from coordinator.catalog.offline import sole_transaction
from coordinator.catalog.rows import JournalRow


def applied(rows, frames):
    rows = dict(rows)
    for _, changes in frames:
        for table, present, values in msgpack.decode(changes):
            if present:
                rows[table, values[0]] = values
            else:
                rows.pop((table, values[0]), None)
    return rows


def test_a_backup_without_passing_bodies_ends_in_the_same_rows():
    draw, left_out = random.Random(1), 0

    def change():
        table, key = draw.choice(["bodies", "epochs"]), draw.randrange(4)
        return (
            (table, True, [key, draw.randbytes(4)])
            if draw.random() < 0.6
            else (table, False, [key])
        )

    for _ in range(200):
        whole = [
            (n, msgpack.encode([change() for _ in range(draw.randrange(4))])) for n in range(6)
        ]
        frames = journal.without_passing_bodies([JournalRow(n, 0, 1, c) for n, c in whole])
        assert [number for number, _ in frames] == list(range(6))
        # Recovery may come to it from an overlapping backup, at any commit.
        for start in range(6):
            before = applied({}, whole[:start])
            assert applied(before, frames[start:]) == applied({}, whole)
        left_out += frames != whole
    assert left_out > 50


def test_a_page_is_bounded_in_bytes_and_never_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "PAGE_BYTES", 100)
    with sole_transaction(sqlite_url(tmp_path)) as tx:
        tx.put(*(JournalRow(n, 0, 1, bytes(size)) for n, size in enumerate([60, 40, 1, 500, 1], 1)))
        pages = [[row.number for row in journal.commits_after(tx, n)] for n in (0, 2, 3, 4, 5)]
    assert pages == [[1, 2], [3], [4], [5], []]
