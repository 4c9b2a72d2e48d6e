"""Group commit, the journal, and what a reader sees."""

import asyncio
import threading
import time
from contextlib import closing

import pytest
from msgspec import msgpack

from coordinator.catalog.database import MAX_BRIEF_ROWS, Catalog
from coordinator.catalog.engine import connect, open_engine
from coordinator.catalog.rows import AccessKeyRow, CounterRow, JournalRow, ObjectRow
from coordinator.catalog.session import COMMIT, STALE
from coordinator.errors import Unavailable
from coordinator.namespace.listing import _OBJECTS


def row(key, content=1):
    return ObjectRow("bucket", key, content, 2**62, "etag é", 1_700_000_000.123456, b"\0\xff")


async def keys_in(catalog):
    return sorted(found.key for found in await catalog.read(lambda s: s.rows(ObjectRow)))


async def test_a_row_comes_back_as_it_went_in(catalog):
    await catalog.write(lambda tx: tx.put(row(b"\0a"), row(b"b"), row(b"b", 2)))
    found = await catalog.lookup(lambda s: [s.get(ObjectRow, "bucket", k) for k in (b"\0a", b"b")])
    assert found == [row(b"\0a"), row(b"b", 2)]
    assert list(map(type, found[0])) == list(map(type, row(b"")))


async def test_keys_sort_by_their_bytes(catalog):
    keys = [key.encode() for key in ("a", "B", "a b", "a\0", "a/", "é", "\uffff", "😀", "_")]
    await catalog.write(lambda tx: tx.put(*map(row, keys)))
    span = {"bucket": "bucket", "start": b"", "stop": b"\xff", "count": 100}
    listed = await catalog.read(lambda session: session.tuples(_OBJECTS, **span))
    assert [found[0] for found in listed] == sorted(keys)


async def test_a_brief_write_that_turns_out_long_leaves_the_event_loop(catalog):
    many = [b"%05d" % number for number in range(MAX_BRIEF_ROWS)]

    def put(*keys):
        return lambda tx: tx.put(row(b"each")) or tx.put(*map(row, keys)) or threading.get_ident()

    writes = [put(b"first"), put(*many), put(b"last")]
    threads = await asyncio.gather(*(catalog.write(write, brief=True) for write in writes))
    assert threads[1] != threading.get_ident()
    assert await keys_in(catalog) == [*many, b"each", b"first", b"last"]
    commits = await catalog.read(lambda session: sorted(session.rows(JournalRow)))
    changes = [c for commit in commits for c in msgpack.decode(commit.changes) if c[0] == "objects"]
    assert len(changes) == len(many) + 5


async def test_a_brief_write_reads_no_long_result_on_the_event_loop(catalog):
    many = [b"%05d" % number for number in range(MAX_BRIEF_ROWS + 1)]
    await catalog.write(lambda tx: tx.put(*map(row, many)))
    readers = []

    def delete_all(tx):
        rows = tx.rows(ObjectRow)
        readers.append(threading.get_ident())
        tx.delete(*rows)

    await catalog.write(delete_all, brief=True)
    assert len(readers) == 1
    assert readers != [threading.get_ident()]
    assert await keys_in(catalog) == []


async def test_a_brief_write_waits_for_another_processs_lock_off_the_event_loop(catalog):
    await catalog.write(lambda tx: tx.put(row(b"first")), brief=True)
    with closing(connect(catalog.engine, writer=False)) as other:
        other.execute("BEGIN")
        other.execute("UPDATE counters SET value = value")
        write = asyncio.create_task(catalog.write(lambda tx: tx.put(row(b"second")), brief=True))
        assert not (await asyncio.wait([write], timeout=0.2))[0]
        other.execute("COMMIT")
    await write
    assert await keys_in(catalog) == [b"first", b"second"]


async def test_one_failing_write_leaves_the_rest_of_its_group_committed(catalog):
    def failing(tx):
        tx.put(row(b"a", 99), row(b"never"))
        raise KeyError("changed its mind")

    results = await asyncio.gather(
        catalog.write(lambda tx: tx.put(row(b"a")) or tx.commit),
        catalog.write(failing),
        catalog.write(lambda tx: tx.put(row(b"b")) or tx.commit),
        return_exceptions=True,
    )
    assert results[0] == results[2] == 1
    assert isinstance(results[1], KeyError)
    assert sorted(await catalog.read(lambda s: s.rows(ObjectRow))) == [row(b"a"), row(b"b")]
    [entry] = await catalog.read(lambda session: session.rows(JournalRow))
    *changes, term = msgpack.decode(entry.changes)
    assert changes == [["objects", True, list(row(k))] for k in (b"a", b"b")]
    assert term == ["terms", True, [1, catalog.head.term, 0]]


async def test_a_value_that_the_database_refuses_fails_its_own_write_at_most(catalog):
    await asyncio.gather(
        catalog.write(lambda tx: tx.put(row(b"a"))),
        catalog.write(lambda tx: tx.put(AccessKeyRow("nul\0", "read", "", 0.0))),
        catalog.write(lambda tx: tx.put(row(b"huge", 2**70))),
        catalog.write(lambda tx: tx.put(row(b"b"))),
        return_exceptions=True,
    )
    assert await keys_in(catalog) == [b"a", b"b"]


async def test_two_writers_number_their_commits_without_gaps_and_lose_no_update(catalog, url):
    def add_one(tx):
        tx.put(row(b"n", (tx.get(ObjectRow, "bucket", b"n") or row(b"n", 0)).content + 1))

    async def count(through):
        for _ in range(25):
            await through.write(add_one)

    other = Catalog(open_engine(url), time)
    try:
        await asyncio.gather(count(catalog), count(other))
    finally:
        other.close()
    assert await catalog.read(lambda s: s.rows(ObjectRow)) == [row(b"n", 50)]
    journal = await catalog.read(lambda session: session.rows(JournalRow))
    assert sorted(entry.number for entry in journal) == list(range(1, 51))


async def test_only_changes_to_journaled_tables_count_as_commits(catalog):
    await catalog.write(lambda tx: tx.put(CounterRow("other", 7)))
    assert await catalog.read(lambda s: (s.counter("other"), s.counter(COMMIT))) == (7, 0)


async def test_a_reader_keeps_one_view_while_writes_go_on(catalog):
    keys = [b"%03d" % n for n in range(25)]
    await catalog.write(lambda tx: tx.put(*map(row, keys)))
    loop = asyncio.get_running_loop()

    def look(session):
        commit = session.counter(COMMIT)
        emptying = catalog.write(lambda tx: tx.delete(*map(row, keys)))
        asyncio.run_coroutine_threadsafe(emptying, loop).result()
        return commit, session.counter(COMMIT), [len(page) for page in session.pages(ObjectRow, 10)]

    assert await catalog.read(look) == (1, 1, [10, 10, 5])
    assert await keys_in(catalog) == []


async def test_a_failed_read_leaves_the_catalog_usable(catalog):
    for _ in range(6):
        with pytest.raises(ZeroDivisionError):
            await catalog.read(lambda session: 1 / session.counter(COMMIT))
    assert await keys_in(catalog) == []


async def test_a_database_that_goes_back_in_time_takes_no_more_writes(catalog):
    await catalog.write(lambda tx: tx.put(row(b"a")))
    await catalog.write(lambda tx: tx.put(row(b"b")))
    await catalog.write(lambda tx: tx.put(CounterRow(COMMIT, 1)))  # as after a lossy failover
    with pytest.raises(Unavailable, match="gone back, and lacks commit 2"):
        await catalog.write(lambda tx: tx.put(row(b"c")))
    assert await keys_in(catalog) == [b"a", b"b"]
    assert await catalog.read(lambda session: session.counter(STALE)) == 2
