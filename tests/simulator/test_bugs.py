"""Each planted bug is caught, by the rule that it breaks."""

import itertools
import os

import pytest

from simulator.bugs import BUGS
from simulator.generator import generate
from simulator.oracle.findings import Rule
from simulator.scenario import Event, Kind, Scenario

MAX_FAULTS = 600
"""What one core plays in a minute."""
PUT = Event(0, Kind.PUT, "one/0", amount=5000)
COPIED = Event(1, Kind.BACK_UP, "all")
ANOTHER = Event(2, Kind.PUT, "one/1", amount=5000)
DELETED = Event(2, Kind.DELETE, "one/0")
REBUILT_ELSEWHERE = Event(1, Kind.KILL, "r1", seconds=3), Event(1.5, Kind.REPAIR)
REPLACED = Event(1, Kind.KEEP_VERSIONS, "one"), ANOTHER, Event(2.5, Kind.PUT, "one/1", amount=9)
RULE = Event(3.5, Kind.EXPIRE, "one/1", amount=1)
CAUGHT = {
    "expiry-comes-early": (
        [ANOTHER, RULE, Event(4, Kind.DAYS, amount=1), Event(10, Kind.GET, "one/1")],
        {Rule.ACKNOWLEDGED},
    ),
    "expiry-ignores-locks": ([*REPLACED, Event(3, Kind.LOCK, "one/1"), RULE], {Rule.ACKNOWLEDGED}),
    "nothing-expires": ([ANOTHER, RULE], {Rule.EXPIRES}),
    "locks-are-ignored": (
        [
            *REPLACED,
            Event(3, Kind.LOCK, "one/1"),
            Event(3.5, Kind.RECOVER),
            Event(12, Kind.REMOVE_VERSION, "one/1"),
        ],
        {Rule.ACKNOWLEDGED},
    ),
    "old-versions-are-freed": (REPLACED, {Rule.HEALS, Rule.READABLE}),
    "no-fsync": ([], {Rule.WRITE_RULE}),
    "rubbish-backups": ([Event(3, Kind.RECOVER)], {Rule.HEALS}),
    "journal-forgets-deletes": (
        [DELETED, Event(2.5, Kind.RECOVER)],
        {Rule.ACKNOWLEDGED, Rule.HEALS},
    ),
    "answers-before-the-log": ([ANOTHER, Event(2.2, Kind.RECOVER)], {Rule.ACKNOWLEDGED}),
    "log-on-two-nodes": ([], {Rule.WRITE_RULE}),
    "sweep-ignores-epochs": (
        [Event(1.99, Kind.FREEZE, "r3", 1), ANOTHER, Event(2.1, Kind.RECOVER)],
        {Rule.HOLD},
    ),
    "only-named-copies-count": (
        [*REBUILT_ELSEWHERE, Event(3.5, Kind.CORRUPT, "r2+r3", amount=99), Event(9, Kind.AUDIT)],
        {Rule.HEALS, Rule.READABLE},
    ),
    "spares-go-unchecked": (
        [*REBUILT_ELSEWHERE, Event(3.5, Kind.CORRUPT, "r2+r3", amount=99)],
        {Rule.DELETE},
    ),
    "orphans-are-not-held": (
        [COPIED, DELETED, Event(10, Kind.OLD_DISK, "r1"), Event(20, Kind.GET, "one/0")],
        {Rule.HOLD},
    ),
    "no-catalog-lineage": ([COPIED, ANOTHER, Event(5, Kind.OLD_CATALOG)], {Rule.ACKNOWLEDGED}),
    "no-disk-lineage": (
        [COPIED, ANOTHER, Event(5, Kind.OLD_DISK, "r1"), Event(15, Kind.LIST, "one")],
        {Rule.HEALTHY},
    ),
    "unverified-is-fine": (
        [Event(3, Kind.CORRUPT, "r1", amount=99), Event(4, Kind.SCRUB), Event(8, Kind.LIST, "one")],
        {Rule.HEALTHY, Rule.DELETE},
    ),
    "work-costs-what-is-stored": ([], {Rule.IDLE}),
}
"""What follows one PUT in a short scenario that catches it, and the rules that it may break."""
CAUGHT_BY_SEEDS = [bug for bug in BUGS if RULE not in CAUGHT[bug][0]]
"""Only one seed in five has lifecycle rules, so a minute of seeds may miss a bug in those."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught_by_its_scenario(play, bug):
    events, rules = CAUGHT[bug]
    scenario = Scenario(1, "replica", (1, 1, 1), events=(PUT, *events))
    result = play(scenario, bug)
    assert result.rule in rules, result.detail
    assert play(scenario).detail == ""


@pytest.mark.long
@pytest.mark.parametrize(
    "bug", CAUGHT_BY_SEEDS if os.environ.get("RACKSTORE_FULL") else ["no-disk-lineage"]
)
def test_a_planted_bug_is_caught_within_a_minute_of_seeds(play, bug):
    spent = faults = 0
    for scenario in map(generate, itertools.count()):
        result = play(scenario, bug)
        spent, faults = spent + result.cpu_seconds, faults + result.faults
        if result.rule or faults > MAX_FAULTS:
            break
    print(f"{bug}: seed {scenario.seed}, {spent:.0f} s, {result.rule}")
    assert result.rule in CAUGHT[bug][1], result.detail
