"""No rack learns anything of a secure code's data, over whole histories of repairs and moves.

What a listener knows is worked out here from the transfers themselves, and judged by the paper's
test: its rank is the same without the data columns.
"""

import random
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pytest

from rackcodes import CodeError, Place, Unrecoverable, build_code, plan_repair
from rackcodes.analysis.secrecy import cost_in_secret, placement_is_safe, plan_is_safe, within_share
from rackcodes.figures import figures
from rackcodes.gf.linalg import rank
from rackcodes.repair.assemble import yields
from tests.rackcodes.support import stored

SECURE = [
    ("clustered-secure", 1),
    ("clustered-secure:n=5,k=3,d=3,m=3,l=1,e=2", 2),
    ("clustered-secure:n=5,k=3,d=4,m=2,l=0", 1),
    ("clustered-secure:n=4,k=2,d=2,m=3,l=2,over=clusters", 1),
]


def symbols_revealed(code, rows):
    rows = np.vstack(rows)
    return rank(rows) - rank(rows[:, code.data_symbols :])


def listener(code, place):
    return place.cluster if code.clusters else place.rack


def overheard(code, plan, layout):
    for step in plan.steps:
        for source in step.inputs:
            yield listener(code, layout[step.slot]), yields(code.generator, code.alpha, source)


def repair(code, lost, down=(), layout=None):
    return plan_repair(code, frozenset(lost), frozenset(range(code.slots)) - set(down), layout)


def live_through(code, seed, careful):
    """Each listener's rows after 60 losses, and who repaired how many.

    Some slots are down at each, and some are rebuilt on a stand-in, perhaps in a spare rack. A
    careful store refuses unsafe stand-ins, and has the coordinator run unsafe plans.
    """
    chance, layout = random.Random(seed), list(code.layout)
    places = [*code.layout, *(Place(20 + n // 2, 50 + n // 2, 100 + n) for n in range(6))]
    held, known, ran = defaultdict(set), defaultdict(list), Counter()
    for _ in range(60):
        for slot, place in enumerate(layout):
            held[place].add(slot)
        lost = chance.sample(range(code.slots), chance.choice([1, 1, 1, 2]))
        lost = chance.choice(code.racks) if chance.random() < 0.1 else lost
        down = chance.sample(range(code.slots), chance.choice([0, 0, 1]))
        for slot in lost:
            home, layout[slot] = layout[slot], chance.choice([layout[slot], chance.choice(places)])
            if careful and not placement_is_safe(code, tuple(layout), held):
                layout[slot] = home
        try:
            plan = repair(code, lost, down, tuple(layout))
        except Unrecoverable:
            continue
        on_nodes = not careful or plan_is_safe(code, plan, tuple(layout), held)
        ran["nodes" if on_nodes else "coordinator"] += 1
        for who, rows in overheard(code, plan, layout) if on_nodes else ():
            known[who].append(rows)
    for place, slots in [*held.items(), *((place, [slot]) for slot, place in enumerate(layout))]:
        known[listener(code, place)].append(code.rows(slots))
    return known, ran


def most_revealed(code, known, e):
    return max(
        symbols_revealed(code, [rows for one in some for rows in one])
        for some in combinations(known.values(), e)
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))]
)
@pytest.mark.parametrize(("spec", "e"), SECURE)
def test_no_e_racks_learn_anything_over_a_history_that_keeps_to_the_checks(spec, e, seed):
    code = stored(spec)
    known, ran = live_through(code, seed, careful=True)
    assert most_revealed(code, known, e) == 0
    assert ran["nodes"] >= 5 and ran["coordinator"] >= 1


@pytest.mark.parametrize(("spec", "e"), SECURE)
def test_the_same_history_without_the_checks_reveals_data(spec, e):
    code = stored(spec)
    assert most_revealed(code, live_through(code, 0, careful=False)[0], e) > 0


@pytest.mark.parametrize("spec", [spec for spec, _ in SECURE])
def test_every_usual_node_repair_stays_on_the_nodes(spec):
    code = stored(spec)
    assert all(plan_is_safe(code, repair(code, [slot]), code.layout) for slot in range(code.slots))


@pytest.mark.parametrize(("lost", "down", "revealed"), [([0, 1, 2, 3], [], 18), ([0], [1], 6)])
def test_a_rack_repair_and_one_without_a_mate_are_not_safe(lost, down, revealed):
    code = stored("clustered-secure")
    plan = repair(code, lost, down)
    heard = [rows for who, rows in overheard(code, plan, code.layout) if who == 0]
    assert symbols_revealed(code, [code.rows(code.racks[0]), *heard]) == revealed
    assert not plan_is_safe(code, plan, code.layout)


def test_a_rack_costs_whole_chunks_out_and_in_and_a_node_what_the_paper_says():
    code = stored("clustered-secure")
    assert cost_in_secret(code, repair(code, [0, 1, 2, 3]), code.layout) == (0, 48, 0, 36)
    assert (figures(code).cross_rack_repair, figures(code).rack_repair) == (1, 4)


def test_a_rack_may_stand_in_for_one_of_the_codes_racks_only_and_for_good():
    code = stored("clustered-secure")
    assert within_share(code, []) and within_share(code, [4, 5, 6, 7])
    assert not within_share(code, [3, 4])
    spare = Place(0, 9, 99)
    assert placement_is_safe(code, (spare, *code.layout[1:]))
    assert not placement_is_safe(code, (code.layout[4], *code.layout[1:]))
    assert not placement_is_safe(code, (spare, *code.layout[1:]), {spare._replace(node=98): [4]})


def test_a_plain_code_has_nothing_to_hide():
    code = build_code("clustered")
    assert within_share(code, range(16))
    assert plan_is_safe(code, repair(code, code.racks[0]), code.layout)


def test_slots_and_layouts_that_are_not_the_codes_are_refused():
    code = stored("clustered-secure")
    with pytest.raises(CodeError, match="16 slots"):
        within_share(code, [-1])
    with pytest.raises(CodeError, match="16 places"):
        placement_is_safe(code, code.layout[1:])
