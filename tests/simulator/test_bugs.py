"""Each planted bug is caught within a minute of simulation."""

import itertools

import pytest

from simulator.bugs import BUGS
from simulator.campaign import results
from simulator.oracle.findings import Rule

CPU_SECONDS = 60
CAUGHT = {
    "no-fsync": (0, {Rule.WRITE_RULE}),
}
"""A seed that caught it at once, and the rules that it may break. Later seeds are tried too, since
a change to the store moves every delay."""


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(pool, bug):
    (first, rules), spent = CAUGHT[bug], 0
    for result in results(pool, itertools.count(first), bug=bug):
        spent += result.cpu_seconds
        if result.rule or spent > CPU_SECONDS:
            break
    assert result.rule in rules, result.detail
