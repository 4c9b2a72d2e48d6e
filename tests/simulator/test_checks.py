"""Flaws that an allowance or an excuse could cover, each planted in this process and caught."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock, patch

import pytest

from coordinator.audit.survey import Surveyor
from coordinator.cluster.lineage import Lineage
from coordinator.errors import Unavailable
from coordinator.s3 import front
from simulator import __main__ as command
from simulator.bugs import no_catalog_lineage
from simulator.campaign import Totals
from simulator.oracle.census import Content, Copy
from simulator.oracle.findings import Excuse, Rule
from simulator.oracle.harm import Harm
from simulator.play.api import Api
from simulator.play.run import Result, play
from simulator.scenario import FAULTS, Event, Kind, Scenario
from simulator.world.disk import MemoryDisk

PUT = Event(0, Kind.PUT, "one/0", amount=5000)
OUTDATED = PUT, Event(1, Kind.BACK_UP, "coordinator"), Event(2, Kind.PUT, "one/1", amount=5000)
VOUCHED_FOR = Path(__file__).with_name("scenarios") / "hidden/old_catalog_vouched_for.toml"


def played(*events):
    return play(Scenario(1, "replica", (1, 1, 1), events=events))


def test_an_old_catalog_is_not_excused_by_disks_that_are_only_unwritable():
    with no_catalog_lineage():
        result = played(
            *OUTDATED, Event(4.9, Kind.UNWRITABLE, "all", 5), Event(5, Kind.OLD_CATALOG)
        )
    assert result.rule is Rule.ACKNOWLEDGED, result.detail


def test_an_old_catalog_that_has_heard_no_node_is_not_excused():
    with patch.object(Lineage, "is_readable", True):
        result = played(*OUTDATED, Event(4.9, Kind.KILL, "r1+r2+r3", 9), Event(5, Kind.OLD_CATALOG))
    assert result.rule is Rule.ACKNOWLEDGED, result.detail


def test_an_old_catalog_that_commits_on_the_word_of_a_minority_is_not_excused():
    events = (
        Event(0, Kind.KILL, "r1+r2", seconds=9),
        Event(0.5, Kind.BACK_UP, "coordinator"),
        Event(1, Kind.PUT, "one/0", amount=5000),
        Event(8.5, Kind.KILL, "r3+r4+r5", seconds=8),
        Event(8.6, Kind.STOP, "coordinator", seconds=2),
        Event(8.7, Kind.OLD_CATALOG),
    )
    with patch("coordinator.cluster.lineage.is_quorum", lambda *_: True):
        result = play(Scenario(0, "replica", (1, 1, 1, 1, 1), events=events))
    assert result.rule, result.detail


def test_an_old_catalog_is_not_excused_for_an_object_that_nobody_wrote():
    ask = Api.ask

    async def inventing(api, method, target, *rest, **more):
        answer = await ask(api, method, target, *rest, **more)
        if "list-type" in target and answer.status == 200:
            answer.body += b'<Key>0</Key><ETag>"invented"</ETag>'
        return answer

    scenario = Scenario.parse(VOUCHED_FOR.read_text())
    few_return = Event(0, Kind.KILL, "r2+r3", seconds=14)
    scenario = scenario.with_events((few_return, *scenario.events[:5], Event(12, Kind.LIST, "one")))
    assert play(scenario).excuse is Excuse.HIDDEN
    with patch.object(Api, "ask", inventing):
        assert "nobody wrote" in play(scenario).detail


def test_excused_scenarios_count_for_nothing_and_too_many_fail_the_run(monkeypatch, capsys):
    scenario, faults = Scenario(1, "replica", (1, 1, 1)), Counter({Kind.KILL: 60})
    passed = Result(scenario, faults, 60, None, "", None, "", 0, 0, None)
    excused = replace(passed, excuse=Excuse.HIDDEN)
    totals = Totals()
    totals.add(excused)
    assert totals.faults == 0
    monkeypatch.setattr("sys.argv", ["simulator", "--faults=600"])
    monkeypatch.setattr(command, "workers", ThreadPoolExecutor)
    for excuses, status in ((1, 0), (5, 1)):
        results = [excused] * excuses + [passed] * 10
        monkeypatch.setattr(command, "results", lambda *_, results=results: results)
        assert command.main() == status
    assert "Too many" in capsys.readouterr().err


def test_a_spoiled_copy_is_believed_in_until_it_is_mended():
    disk, sound = MemoryDisk(), []
    site = Mock(nodes={"a": Mock(disk=disk)})
    harm = Harm(site, Mock(of=lambda segment: sound))
    copy = Copy("a", "/old", Content(1, 0, b""))
    disk.write_file("/old", b"spoiled")
    harm.destroyed([copy], silent=True)
    disk.rename("/old", "/set-aside")
    assert harm.unnoticed() == [copy]
    sound.append(copy._replace(path="/new"))
    assert harm.unnoticed() == []
    sound.clear()
    assert harm.unnoticed() == []
    disk.rename("/set-aside", "/old")
    assert harm.unnoticed() == [copy]


@pytest.mark.parametrize("error", [TypeError, TimeoutError])
def test_an_unexpected_error_in_a_background_task_is_a_crash(error):
    survey, errors = Surveyor._survey, [error("planted")]

    async def failing_once(surveyor, node):
        if errors:
            raise errors.pop()
        await survey(surveyor, node)

    with patch.object(Surveyor, "_survey", failing_once):
        result = played(PUT, Event(1, Kind.WIPE, "r1"))
    assert (result.rule, "planted" in result.detail) == (Rule.CRASH, True)


def test_an_internal_error_after_an_answer_has_begun_is_a_crash():
    serve = front._serve

    async def failing_late(backend, request):
        reply = await serve(backend, request)
        if request.method == "GET" and request.key:
            if reply:
                await request.exchange.reply(reply)
            raise TypeError("planted")
        return reply

    with patch.object(front, "_serve", failing_late):
        result = played(PUT)
    assert (result.rule, "planted" in result.detail) == (Rule.CRASH, True)


@pytest.mark.parametrize(("method", "step"), [("PUT", "written"), ("DELETE", "deleted")])
def test_a_healed_store_must_take_writes(method, step):
    serve = front._serve

    async def refusing(backend, request):
        if request.method == method and request.key:
            raise Unavailable("planted")
        return await serve(backend, request)

    with patch.object(front, "_serve", refusing):
        result = played(PUT)
    assert (result.rule, step in result.detail) == (Rule.SERVES, True)


def test_a_fault_on_a_node_that_does_not_exist_is_not_counted():
    kinds = [*FAULTS[: FAULTS.index(Kind.WIPE)], Kind.FULL]
    result = played(*(Event(0, kind, "r9", seconds=1, amount=1) for kind in kinds))
    assert (result.faults, result.detail) == (0, "")
