"""A seed decides everything, and a failure can be shrunk, printed and played again."""

from simulator.generator import generate
from simulator.scenario import FAULTS, Kind, Scenario
from simulator.shrink import shrink
from simulator.workers import work, workers


def short(seed, events=40):
    scenario = generate(seed)
    return scenario.with_events(scenario.events[:events])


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


def test_a_failure_shrinks_to_the_events_that_cause_it(play):
    failure = play(short(0), "no-fsync")
    shrunk = shrink(failure, lambda scenario: play(scenario, "no-fsync"))
    assert shrunk.rule is failure.rule is not None
    assert len(shrunk.scenario.events) <= 1
