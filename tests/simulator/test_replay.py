"""A seed decides everything, and a failure can be shrunk, printed and played again."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from simulator.generator import generate
from simulator.oracle.findings import Rule
from simulator.scenario import FAULTS, Kind, Scenario
from simulator.shrink import shrink
from simulator.workers import work, workers
from tests.support.paths import ROOT


def short(seed, events=30):
    scenario = generate(seed)
    return scenario.with_events(scenario.events[:events])


@pytest.mark.long
def test_a_scenario_has_one_trace_in_any_process_and_after_any_other(play):
    secure, functional = short(7), short(4)
    traces = [play(scenario).trace for scenario in (secure, functional)]
    with workers(1) as other:
        again = [other.submit(work, each, None, True).result() for each in (functional, secure)]
    assert [result.trace for result in reversed(again)] == traces
    assert traces[0] != traces[1]


def test_a_scenario_survives_its_text():
    scenario = generate(3)
    assert Scenario.parse(scenario.text()) == scenario


def test_every_kind_of_event_is_drawn():
    kinds = {event.kind for seed in range(20) for event in generate(seed).events}
    assert kinds == set(Kind) > set(FAULTS)


def test_a_failure_shrinks_to_the_events_that_cause_it():
    scenario = generate(0)
    causes = (scenario.events[20], scenario.events[90])

    def play(scenario):
        rule = Rule.DELETE if set(causes) <= set(scenario.events) else None
        return SimpleNamespace(scenario=scenario, rule=rule, events_begun=100)

    assert shrink(play(scenario), play).scenario.events == causes


@pytest.mark.long
def test_the_command_prints_a_failure_as_a_scenario():
    command = [sys.executable, "-m", "simulator", "--jobs=1", "--replay=0", "--bug=no-fsync"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split(":")[0]) == (1, "# write-rule")
    assert Scenario.parse(done.stdout) == generate(0).with_events(())
