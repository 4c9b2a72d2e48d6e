"""What the leader learns of refusals that others met. The catalog is real."""

import itertools
from types import SimpleNamespace

from coordinator.cluster.member import Refusal
from coordinator.gc.shortage import Shortages


def coordinator(catalog, leads):
    members, blamed = {node: SimpleNamespace(refusal=None) for node in "ab"}, []
    own = SimpleNamespace(members=members, out_of_space=False, writes=0, blamed=blamed)
    own.blame = lambda error: blamed.append(error.node)
    own.step = Shortages(catalog, own, SimpleNamespace(leads=leads)).step
    return own


def write(through, refused):
    through.out_of_space = refused
    through.writes += 1


async def after_a_round(*coordinators):
    """What the last of them believes."""
    for each in coordinators:
        await each.step()
    return coordinators[-1].out_of_space


async def test_the_leader_hears_of_each_refusal_once_and_of_the_next_write(sqlite_catalog):
    leader, other = coordinator(sqlite_catalog, True), coordinator(sqlite_catalog, False)

    async def heard():
        leader.blamed.clear()
        await other.step()
        await leader.step()
        return list(leader.blamed), leader.out_of_space

    assert await heard() == ([], False)
    other.members["a"].refusal = Refusal(1.0)
    assert await heard() == (["a"], False)
    other.members["b"].refusal = Refusal(2.0)
    write(other, refused=True)
    assert await heard() == (["b"], True)
    assert await heard() == ([], True)
    write(other, refused=False)
    assert await heard() == ([], False)


async def test_a_new_leader_takes_no_old_notice_for_news(sqlite_catalog):
    other = coordinator(sqlite_catalog, False)
    other.members["a"].refusal = Refusal(1.0)
    write(other, refused=True)
    await other.step()
    leader = coordinator(sqlite_catalog, True)
    await leader.step()
    await leader.step()
    assert (leader.blamed, leader.out_of_space) == ([], False)
    write(other, refused=True)
    assert await after_a_round(other, leader)


async def test_the_leader_knows_the_latest_write_whoever_made_it(sqlite_catalog):
    everyone = [coordinator(sqlite_catalog, leads) for leads in (False, False, True)]
    await after_a_round(*everyone)
    outcomes = list(itertools.product(everyone, (True, False)))
    for pair in itertools.product(outcomes, repeat=2):
        for through, refused in pair:
            write(through, refused)
            assert await after_a_round(*everyone) == refused
