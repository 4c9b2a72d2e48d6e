"""Each planted bug is caught within a minute of simulation, by the rule that it breaks."""

import itertools

import pytest

from simulator.bugs import BUGS
from simulator.generator import generate
from simulator.oracle.findings import Rule

CPU_SECONDS = 60
OPENING_EVENTS = 32
CAUGHT = {
    "no-fsync": (0, {Rule.WRITE_RULE}),
    "rubbish-backups": (3, {Rule.HEALS}),
    "sweep-ignores-epochs": (3, {Rule.HOLD}),
    "only-named-copies-count": (0, {Rule.HEALS, Rule.READABLE}),
    "spares-go-unchecked": (0, {Rule.DELETE}),
    "orphans-are-not-held": (8, {Rule.HOLD}),
    "no-catalog-lineage": (2, {Rule.ACKNOWLEDGED}),
    "no-disk-lineage": (1, {Rule.HEALTHY}),
    "unverified-is-fine": (1, {Rule.HEALTHY, Rule.DELETE}),
    "work-costs-what-is-stored": (0, {Rule.IDLE}),
    "journal-forgets-deletes": (3, {Rule.ACKNOWLEDGED, Rule.HEALS}),
    "answers-before-the-log": (3, {Rule.ACKNOWLEDGED}),
}
"""A seed whose opening caught it, and the rules that it may break. Later seeds are tried too, since
a change to the store moves every delay."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(play, bug):
    (first, rules), spent = CAUGHT[bug], 0
    for scenario in map(generate, itertools.count(first)):
        result = play(scenario.with_events(scenario.events[:OPENING_EVENTS]), bug)
        spent += result.cpu_seconds
        if result.rule or spent > CPU_SECONDS:
            break
    assert result.rule in rules, result.detail
    assert play(result.scenario).rule is None
