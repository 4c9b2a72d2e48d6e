"""Which answers wait for the logs. The catalog is real, and the nodes are a list."""

import asyncio
import time
from types import SimpleNamespace

import pytest

from coordinator.admin import buckets
from coordinator.backup.commit_log import CommitLog
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import database_url, open_engine
from coordinator.catalog.history import Mark
from coordinator.catalog.rows import AccessKeyRow, BucketRow, ObjectRow
from coordinator.errors import NotFound, Unavailable
from coordinator.namespace.keys import revoke_key
from coordinator.segments.codes import Codes
from coordinator.tasks import Tasks
from tests.support.postgres import shared_server

OBJECT = ObjectRow("photos", b"cat.jpg", 0, 0, "", 0.0, b"")
KEY = AccessKeyRow("RK" + "0" * 18, "read", "photos", 0.0)


@pytest.fixture
def open_catalog(tmp_path):
    opened = []

    def open_catalog(url=""):
        opened.append(Catalog(open_engine(database_url(url, tmp_path)), time))
        return opened[-1]

    yield open_catalog
    for catalog in opened:
        catalog.close()


def log_of(catalog):
    """With the commits that it has sent to the nodes."""
    logged = []

    async def append(entries, shipped, width):
        logged.extend(entry.commit for entry in entries)
        return True

    writer = SimpleNamespace(append=append, is_possible=lambda width: True)
    return CommitLog(catalog, Codes(), None, writer, None, None, Tasks()), logged


@pytest.mark.parametrize(
    ("read", "waits"),
    [
        (("photos", b"cat.jpg"), True),
        (("photos",), True),
        (("photos", b"cat"), False),
        (("videos", b"cat.jpg"), False),
        (("photo",), False),
    ],
)
def test_a_read_waits_for_the_commits_of_its_own_key_or_bucket(open_catalog, read, waits):
    log, logged = log_of(catalog := open_catalog())
    asyncio.run(catalog.write(lambda tx: tx.put(OBJECT)))
    asyncio.run(log.confirm_seen(*read))
    assert bool(logged) == waits


def test_a_read_waits_for_another_coordinators_commit(open_catalog):
    url = shared_server().database()
    log, logged = log_of(open_catalog(url))
    asyncio.run(open_catalog(url).write(lambda tx: tx.put(OBJECT)))
    asyncio.run(log.confirm_seen("photos", b"cat.jpg"))
    assert logged == [1]


def test_a_key_is_not_shown_as_revoked_before_the_logs_have_that(open_catalog):
    catalog = open_catalog()
    asyncio.run(catalog.write(lambda tx: tx.put(KEY)))
    asyncio.run(catalog.write(lambda tx: revoke_key(tx, KEY.id)))

    log, logged = log_of(catalog)
    asyncio.run(log.confirm_listed(AccessKeyRow))
    assert logged == [1, 2]

    log, logged = log_of(catalog)
    with pytest.raises(NotFound):
        asyncio.run(log.write(lambda tx: revoke_key(tx, KEY.id)))
    assert logged == [1, 2]


def test_a_quota_is_in_the_logs_before_its_route_answers(open_catalog):
    log, logged = log_of(catalog := open_catalog())
    lineage = SimpleNamespace(require_current=lambda: None)
    routes = buckets.router(catalog, log, Codes(), lineage, None).routes
    [put_quota] = [route.endpoint for route in routes if "PUT" in route.methods]
    asyncio.run(catalog.write(lambda tx: tx.put(BucketRow("photos", b"", 0.0))))
    asyncio.run(put_quota("photos", buckets.Quota(10)))
    assert logged == [1, 2]


def test_a_commit_that_a_failover_has_dropped_is_not_confirmed(open_catalog):
    log, _ = log_of(catalog := open_catalog())
    catalog.head = Mark(1, "on the old primary")
    with pytest.raises(Unavailable, match="lacks commit 1"):
        asyncio.run(log.confirm())
