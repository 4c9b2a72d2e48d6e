"""The fuzz targets without the fuzzer: each still reaches its parser, and no finding is back."""

import random

import pytest

from tests.fuzz.catalog import NAMES, findings, load

DAMAGED_COPIES = 40


@pytest.mark.parametrize("name", NAMES)
def test_a_target_accepts_its_seeds_and_refuses_some_damage(name):
    target, dice = load(name), random.Random(name)
    seeds = target.seeds()
    assert [target.check(seed) for seed in seeds] == [True] * len(seeds)
    verdicts = []
    for seed in dice.choices(seeds, k=DAMAGED_COPIES):
        at = dice.randrange(len(seed))
        verdicts.append(target.check(seed[:at] + dice.choice(target.WORDS) + seed[at + 1 :]))
    assert False in verdicts


@pytest.mark.parametrize(
    "path",
    [path for name in NAMES for path in findings(name)],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_finding_stays_fixed(path):
    load(path.parent.name).check(path.read_bytes())  # the assertions are the target's
