"""The margin of many segments agrees with searching each, and searches few."""

from random import Random

from coordinator.cluster import margin
from rackcodes import build_code
from rackcodes.analysis.survival import losses_survived

HOMES = [f"n{slot}" for slot in range(16)]


def spread(moved):
    domains = [moved.get(slot, home) for slot, home in enumerate(HOMES)]
    return margin.spread(build_code("clustered"), 4, [[s] for s in range(16)], domains, HOMES)


def test_it_agrees_with_a_full_search():
    random = Random(1)
    for _ in range(30):
        slots = random.sample(range(16), random.randint(1, 7))
        each = spread({slot: random.choice([None, *HOMES[:3]]) for slot in slots})
        exact = losses_survived(each.code, each.groups).count
        assert each.floor <= exact
        assert margin.weakest([each, each], 4) == (max(0, min(4, exact)), 2 * (exact < 0))


def test_segments_that_all_lie_differently_get_few_long_searches(monkeypatch):
    budgets = []

    def counted(code, groups, budget):
        budgets.append(budget)
        return losses_survived(code, groups, budget)

    monkeypatch.setattr(margin, "losses_survived", counted)
    one_away = [spread({slot: node}) for slot in range(16) for node in HOMES]
    assert margin.weakest(one_away, 4) == (3, 0)
    assert len(budgets) <= 2
    budgets.clear()
    rack_away = [
        spread(dict(zip(range(4), Random(seed).sample(HOMES[4:], 4), strict=True)))
        for seed in range(40)
    ]
    assert margin.weakest(rack_away, 4) == (2, 0)
    assert budgets.count(margin.LONG_BUDGET) == margin.LONG_SEARCHES
