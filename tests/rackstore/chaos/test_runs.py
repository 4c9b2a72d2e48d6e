"""Real runs: the store passes, and a store with a planted bug does not."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import psycopg
import pytest

from rackstore.chaos.report import idleness
from rackstore.chaos.run import Settings, plan_chaos, run_chaos
from rackstore.chaos.schedule import CATALOG, DATABASE, EVERYTHING, Fault, Round, coordinator_name
from tests.support.forked import PRELUDE
from tests.support.postgres import Postgres

pytestmark = pytest.mark.timeout(600)

BUGS = Path(__file__).with_name("planted_bugs.py")


def play(*schedule, **settings):
    scenario = plan_chaos(Settings(seed=1, seconds=2, code="replica", **settings))
    return run_chaos(replace(scenario, schedule=list(schedule)))


@pytest.fixture
def with_bug(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    yield lambda bug, *schedule: play(*schedule, env={PRELUDE: str(BUGS), "PLANTED_BUG": bug})
    shutil.rmtree(tmp_path)


@pytest.mark.long
def test_the_command_passes_and_leaves_nothing(tmp_path):
    flags = ["--seed=3", "--seconds=15", "--code=rs:n=6,k=3", "--topology=3x2", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "rackstore", "chaos", *flags],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert (result["seed"], result["lost"], result["wrong"], result["healthy"]) == (3, 0, 0, True)
    planned = sum(len(each["opening"] + each["later"]) for each in result["schedule"])
    assert result["faults"] == planned >= 4
    modes = [f["mode"] for each in result["schedule"] for f in each["opening"] + each["later"]]
    assert result["kinds"] == Counter(modes)
    assert result["operations"] > 50
    assert result["log_errors"] == []
    assert "rackstore chaos --seed=3 --seconds=15" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.long
def test_a_store_passes_what_operators_and_power_cuts_do():
    report = play(
        Round(0, (Fault("grow", "r4"),), (Fault("power-cut", "r1"),), 0.3),
        Round(0, (Fault("old-disk", "r1"),), (), 0.3, early=True),
        Round(0, (Fault("drain", "r3"),), (Fault("power-cut", EVERYTHING),), 0.3),
        Round(0, (Fault("recode", "rs:n=3,k=2"),), (Fault("kill", "r4"),), 0.3),
        Round(0, (Fault("wipe", "r2"),), (Fault("recover", CATALOG),), 0.3),
        Round(0, (Fault("grow", "r3"),), (), 0.3),
    )
    assert report.findings == []
    assert report.faults == 10


@pytest.mark.long
def test_two_coordinators_on_postgresql():
    first, second = map(coordinator_name, range(2))
    with Postgres() as server:
        url = server.database()
        report = play(
            Round(1, (Fault("wipe", "r1"),), (Fault("freeze", first), Fault("kill", second))),
            Round(2, (Fault("restart", DATABASE),), (Fault("kill", first),)),
            Round(3, (), (Fault("recover", CATALOG),)),
            database_url=url,
            coordinators=2,
            restart_database=lambda: server.restart(crash=True),
        )
        with psycopg.connect(url) as connection:
            schemas = connection.execute("SELECT DISTINCT schemaname FROM pg_tables").fetchall()
    assert report.findings == []
    assert report.log_errors == []
    assert report.faults == 6
    assert report.counts["race"] > 0
    assert report.counts["interrupted"] > 0
    assert sorted(schemas) == [("information_schema",), ("pg_catalog",)]


@pytest.mark.long
def test_acknowledging_before_storing_is_caught(with_bug):
    report = with_bug("acknowledge_early", Round(1, (Fault("kill", EVERYTHING),)))
    losses = [finding for finding in report.findings if finding.kind == "lost"]
    assert losses
    assert all("absent or corrupt" in finding.message for finding in losses)
    assert report.found("wrong") == 0
    assert (report.folder / "logs" / "coordinator.log").exists()
    assert losses[0].key in (report.folder / "history.txt").read_text()


@pytest.mark.long
def test_nodes_that_do_not_sync_are_caught(with_bug):
    report = with_bug("skip_fsync", Round(0, (Fault("power-cut", EVERYTHING),)))
    assert report.kinds == {"power-cut": 1}
    assert report.lost > 0


@pytest.mark.long
def test_rubbish_backups_are_caught(with_bug):
    # The pause is for a first backup. Until then, the logs alone bring everything back.
    report = with_bug("rubbish_backups", Round(0, (), (Fault("recover", CATALOG),), 5))
    assert report.lost > 0
    assert all("recover failed" in finding.message for finding in report.findings)


def test_skipping_the_checksum_is_caught(with_bug):
    report = with_bug("skip_checksum", Round(0, (Fault("corrupt", "r1"), Fault("corrupt", "r2"))))
    assert {finding.kind for finding in report.findings} == {"wrong"}
    assert all("returned wrong bytes" in finding.message for finding in report.findings)
    assert report.document()["passed"] is False


def test_a_store_that_does_hardly_anything_is_caught():
    assert idleness(Counter({"put": 90, "read": 90, "failed": 30, "interrupted": 900}), 8) is None
    assert "0 writes" in idleness(Counter({"read": 900}), 8)
    assert "0 reads" in idleness(Counter({"put": 900}), 8)
    assert "500 failed" in idleness(Counter({"put": 90, "read": 90, "failed": 500}), 8)
