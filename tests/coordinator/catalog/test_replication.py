"""A primary that has lost its synchronous standby, which is also all that a deposed one knows."""

import asyncio
import os
import signal
import socket
import subprocess
import time

import psycopg
import pytest

from coordinator.admin.catalog_status import Standby, catalog_status
from coordinator.catalog import database, primary
from coordinator.catalog.database import Catalog
from coordinator.catalog.engine import database_url, open_engine
from coordinator.catalog.rows import BucketRow
from coordinator.cluster.lineage import Lineage
from coordinator.errors import NotFound, Unavailable
from tests.support.postgres import Postgres, programs
from tests.support.stores import wait_until

WAITING = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


def ask(server, statement):
    with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.description and cursor.fetchall()


@pytest.fixture(scope="module")
def server():
    with Postgres() as running:
        # The tests' own statements need no standby. Coordinators must not take this over.
        ask(running, "ALTER SYSTEM SET synchronous_commit = local")
        ask(running, "ALTER SYSTEM SET client_min_messages = error")
        ask(running, "ALTER SYSTEM SET synchronous_standby_names = '*'")
        running.restart()
        yield running


@pytest.fixture(scope="module")
def standby(server, tmp_path_factory):
    """It confirms the log as a standby does, and replays nothing."""
    command = [programs() / "pg_receivewal", "--synchronous", "--dbname", server.url("postgres")]
    with subprocess.Popen([*command, "--directory", tmp_path_factory.mktemp("log")]) as process:
        try:
            wait_until(
                lambda: ask(server, "SELECT sync_state FROM pg_stat_replication") == [("sync",)]
            )
            yield process
        finally:
            process.kill()


@pytest.fixture
def catalogs(server, standby, tmp_path, monkeypatch):
    """Two coordinators' views of one catalog with one bucket."""
    url = database_url(server.database(), tmp_path)
    both = [Catalog(open_engine(url), time) for _ in range(2)]
    monkeypatch.setattr(database, "DOUBT_SECONDS", 0.2)
    yield both
    standby.send_signal(signal.SIGCONT)
    wait_until(lambda: not ask(server, f"SELECT pid {WAITING}"))
    for catalog in both:
        catalog.close()


def make(name):
    return lambda tx: tx.put(BucketRow(name, b"", 0.0))


def names(session):
    return sorted(row.name for row in session.rows(BucketRow))


async def test_a_commit_whose_wait_is_cancelled_is_not_answered_read_or_marked(
    server, standby, catalogs, monkeypatch
):
    writer, other = catalogs
    await writer.write(make("kept"))
    lineage = Lineage(other)
    await lineage.refresh()
    confirmed = writer.head
    assert other.head == confirmed

    standby.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(primary, "STANDBY_SECONDS", 600)
    writing = asyncio.create_task(writer.write(make("doubtful")))
    await asyncio.to_thread(
        wait_until, lambda: ask(server, f"SELECT pg_cancel_backend(pid) {WAITING}")
    )
    with pytest.raises(Unavailable, match="not confirmed by a synchronous standby"):
        await writing

    monkeypatch.setattr(primary, "STANDBY_SECONDS", 0.3)
    seen = []
    for attempt in (other.read(lambda session: seen.extend(names(session))), lineage.refresh()):
        with pytest.raises(Unavailable, match="wait for a synchronous standby"):
            await attempt
    assert seen == ["doubtful", "kept"], "the primary itself does show it"
    assert writer.head == other.head == confirmed

    standby.send_signal(signal.SIGCONT)
    wait_until(lambda: not ask(server, f"SELECT pid {WAITING}"))
    await asyncio.sleep(1)  # a failure to connect is remembered for at most this long
    assert await other.read(names) == ["doubtful", "kept"]


@pytest.mark.parametrize("method", ["read", "write"])
async def test_not_even_an_absence_is_reported_without_the_standby(
    server, standby, catalogs, monkeypatch, method
):
    def find_nothing(_session):
        raise NotFound("no such key")

    attempt = getattr(catalogs[0], method)
    with pytest.raises(NotFound):
        await attempt(find_nothing)
    standby.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(primary, "STANDBY_SECONDS", 0.3)
    for _ in range(2):
        for outcome in await asyncio.gather(
            *(attempt(find_nothing) for _ in range(30)), return_exceptions=True
        ):
            assert isinstance(outcome, Unavailable)
    assert 0 < len(ask(server, f"SELECT pid {WAITING}")) <= database.READERS


async def test_the_status_names_the_primary_and_its_standby(catalogs):
    found = await catalogs[0].read(lambda session: catalog_status(session, proven=True))
    assert (found.primary, found.synchronous) == ("127.0.0.1", True)
    assert found.standbys == [Standby("pg_receivewal", True)]


async def test_a_server_that_is_connected_and_does_not_follow_is_no_standby(
    server, catalogs, tmp_path
):
    url, senders = server.url("postgres"), "SELECT state FROM pg_stat_replication ORDER BY 1"
    copy = [programs() / "pg_basebackup", "--dbname", url, "--pgdata", tmp_path / "copy"]
    with (
        psycopg.connect(url, replication="database", application_name="diverged"),
        subprocess.Popen(
            [*copy, "--checkpoint=fast", "--max-rate=32k"], start_new_session=True
        ) as copying,
    ):
        try:
            states = [("backup",), ("startup",), ("streaming",), ("streaming",)]
            wait_until(lambda: ask(server, senders) == states)
            found = await catalogs[0].read(lambda session: catalog_status(session, proven=True))
        finally:
            os.killpg(copying.pid, signal.SIGKILL)
    assert [each.name for each in found.standbys] == ["pg_receivewal"]
    wait_until(lambda: ask(server, senders) == [("streaming",)])


async def test_a_silent_host_does_not_hold_up_the_search_for_the_primary(server, standby, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        text = server.database().replace("@", f"@127.0.0.1:{silent.getsockname()[1]},")
        url = database_url(f"{text}?connect_timeout=3600", tmp_path)
        catalog = Catalog(await asyncio.wait_for(asyncio.to_thread(open_engine, url), 60), time)
    await catalog.write(make("found"))
    assert await catalog.read(names) == ["found"]
    catalog.close()
