"""The planner, on real bytes: any loss that rank allows is repaired, and at the expected cost."""

import random
from dataclasses import replace

import pytest

from rackcodes import (
    CodeError,
    Place,
    Plan,
    Step,
    Unrecoverable,
    build_code,
    encode,
    plan_repair,
    preset_names,
    run_plan,
)
from rackcodes.gf.linalg import rank


def repaired(code, lost, layout=None, down=()):
    """Plan a repair, run it on real chunks, compare them, and return its cost."""
    lost = frozenset(lost)
    available = frozenset(range(code.slots)) - lost - set(down)
    plan = plan_repair(code, lost, available, layout)
    chunks = encode(code, random.Random(1).randbytes(code.data_symbols * 7))
    rebuilt = run_plan(code, plan, {slot: chunks[slot] for slot in available})
    assert rebuilt == {slot: chunks[slot] for slot in lost}
    return plan.cost(layout or code.layout)


def two_clusters(code):
    return tuple(place._replace(cluster=place.rack // 2) for place in code.layout)


@pytest.mark.parametrize("slot", range(16))
def test_reed_solomon_sums_inside_racks_unless_it_is_plain(slot):
    assert repaired(build_code("rs"), [slot]) == (0, 3, 9, 12)
    assert repaired(build_code("rs-plain"), [slot]) == (0, 9, 3, 12)


@pytest.mark.parametrize("name", ["rs", "rs-plain"])
def test_the_lost_slots_of_a_rack_share_one_download(name):
    cost = repaired(build_code(name), [4, 5, 6, 7])
    assert (cost.cross_rack, cost.disk_reads) == (3 * 4, 12)


def test_lost_slots_in_two_racks_share_a_download_when_that_is_cheaper():
    assert repaired(build_code("rs:n=9,k=6"), [0, 8]).cross_rack == 6 + 1


def test_as_few_racks_help_as_can():
    code = build_code("rs:n=12,k=6,racks=4")
    assert repaired(code, [0]).cross_rack == 2
    assert repaired(code, [0], down=[1, 2, 3, 4, 7]).cross_rack == 3
    assert repaired(code, [0], down=[3, 4, 6]).cross_rack == 2


def test_a_cluster_sums_before_its_uplink():
    code = build_code("rs")
    cost = repaired(code, [0], two_clusters(code))
    assert (cost.cross_cluster, cost.cross_rack) == (1, 3)


@pytest.mark.parametrize("slot", [0, 15])
def test_a_repair_stays_in_its_cluster_when_it_can(slot):
    code = build_code("rs:n=16,k=7,racks=4")
    assert repaired(code, [slot], two_clusters(code))[:2] == (0, 1)


def test_slots_on_the_new_home_itself_help_first():
    code = build_code("rs:n=6,k=2")
    layout = tuple(Place(0, 0, node) for node in [0, 1, 2, 3, 0, 0])
    assert repaired(code, [0], layout) == (0, 0, 0, 2)


def test_the_table_is_used_and_its_alternatives_go_round_a_dead_helper():
    code = build_code("msr")
    assert plan_repair(code, frozenset([0]), frozenset(range(1, 6))) is code.plans_for(0)[0]
    for dead in range(1, 6):
        assert repaired(code, [0], down=[dead]).cross_rack == 4
    assert repaired(code, [0], down=[1, 2]).cross_rack == 6


def test_table_plans_are_joined_when_that_is_cheaper():
    assert repaired(build_code("azure-lrc"), [0, 6]).cross_rack == 6 + 6


def test_a_rebuilt_slot_stands_in_for_a_lost_helper():
    assert repaired(build_code("mbr"), [0, 1]).cross_rack == 4 + 4
    # All of its rack mates help a slot of `clustered`: at most 3 racks × 3, then the table's 3.
    assert repaired(build_code("clustered"), [0, 1]).cross_rack <= 9 + 3


def test_copies_are_forwarded_by_the_nodes_being_rebuilt():
    code = build_code("lbfr-quadrangle")
    for other in range(1, code.slots):
        lost = frozenset([0, other])
        plan = plan_repair(code, lost, frozenset(range(code.slots)) - lost)
        senders = [i.slot for step in plan.steps for i in step.inputs if i.slot != step.slot]
        assert len(set(senders)) == len(senders) == repaired(code, lost).cross_rack == 6


def test_without_a_table_only_the_symbols_needed_are_read():
    assert repaired(replace(build_code("azure-lrc"), plans=()), [7]).disk_reads == 6


def test_like_placements_share_one_plan():
    code = build_code("rs")
    elsewhere = tuple(Place(7, 50 - rack, 3 * node) for _, rack, node in code.layout)
    lost, available = frozenset([1, 2]), frozenset(range(3, 16))
    assert plan_repair(code, lost, available, elsewhere) is plan_repair(code, lost, available)


def test_a_wrong_table_plan_is_never_returned():
    code = replace(build_code("rs"), plans=(Plan((Step(0, inputs=(Step(1, (0,)),)),)),))
    with pytest.raises(CodeError, match="does not yield"):
        plan_repair(code, frozenset([0]), frozenset(range(1, 16)))


@pytest.mark.parametrize(
    ("lost", "available", "layout", "message"),
    [
        ([], [1, 2], None, "at least one lost slot"),
        ([3], [1, 2], None, "0 to 2"),
        ([0], [-1], None, "0 to 2"),
        ([0], [1], (Place(0, 0, 0),), "3 places"),
        ([0], [], None, "too much is lost"),
        ([0], [0], None, "too much is lost"),
    ],
)
def test_a_bad_request_is_refused(lost, available, layout, message):
    with pytest.raises(CodeError, match=message):
        plan_repair(build_code("replica"), frozenset(lost), frozenset(available), layout)


def with_stand_ins(code, chance):
    """The code's own layout, perhaps over two clusters, with some slots on others' nodes."""
    homes = two_clusters(code) if chance.random() < 0.5 else code.layout
    return tuple(chance.choice(homes) if chance.random() < 0.2 else home for home in homes)


@pytest.mark.parametrize("name", preset_names())
def test_a_random_loss_is_repaired_exactly_when_rank_allows(name):
    code, chance = build_code(name), random.Random(name)
    if code.functional:
        code = replace(code, functional=None)
    spare = code.slots - code.generator.shape[1] // code.alpha
    successes = 0
    for _ in range(20):
        gone = chance.sample(range(code.slots), chance.randint(1, min(spare + 1, code.slots - 1)))
        cut = chance.randint(1, len(gone))
        lost, down = gone[:cut], gone[cut:]
        left = sorted(set(range(code.slots)) - set(gone))
        layout = with_stand_ins(code, chance)
        if rank(code.rows(left + lost)) == rank(code.rows(left)):
            repaired(code, lost, layout, down)
            successes += 1
        else:
            with pytest.raises(Unrecoverable):
                repaired(code, lost, layout, down)
    assert successes
