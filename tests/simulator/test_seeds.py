"""The store itself, under half a minute of seeds and under each scenario that once failed."""

from pathlib import Path

import pytest

from simulator.generator import generate
from simulator.oracle.findings import Excuse
from simulator.scenario import Event, Kind, Scenario
from simulator.workers import work

FOLDER = Path(__file__).with_name("scenarios")
SCENARIOS = sorted(FOLDER.glob("*.toml"))


@pytest.mark.parametrize("seed", range(6))
def test_a_seed_breaks_no_rule(play, seed):
    result = play(generate(seed))
    assert (result.rule, result.excuse) == (None, None), result.detail
    assert result.faults > 0


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_a_scenario_that_once_failed_breaks_no_rule(play, path):
    scenario = Scenario.parse(path.read_text())
    result = play(scenario)
    assert not result.detail
    assert result.played.total() == len(scenario.events)


def test_an_old_catalog_is_excused_where_no_node_that_answers_knows_better(play):
    scenario = Scenario.parse((FOLDER / "hidden/old_catalog_vouched_for.toml").read_text())
    assert play(scenario).excuse is Excuse.HIDDEN


def test_recover_does_not_pass_over_a_gap_in_the_logs(play):
    result = play(Scenario.parse((FOLDER / "hidden/a_gap_in_the_logs.toml").read_text()))
    assert (result.excuse, "recover refuses" in result.detail) == (Excuse.HIDDEN, True)


@pytest.mark.parametrize("kind", [Kind.FREEZE, Kind.PARTITION])
@pytest.mark.parametrize("at", [1.0, 1.4, 1.8])
def test_a_silent_rack_holds_a_write_up_for_under_three_virtual_seconds(pool, kind, at):
    events = Event(at, kind, "r1", seconds=4), Event(at + 0.01, Kind.PUT, "one/0", amount=5000)
    scenario = Scenario(1, "rs:n=6,k=4,racks=3", (2, 2, 2), events=events)
    lines = pool.submit(work, scenario, None, True).result().log
    words = "--- put", "written path=one/0"
    [began], [ended] = ([line for line in lines if word in line] for word in words)
    assert "status=200" in ended
    assert 1 < float(ended.split()[0]) - float(began.split()[0]) < 3
