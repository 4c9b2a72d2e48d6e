"""What the leader learns of refusals that others met. The catalog is real."""

from types import SimpleNamespace

from coordinator.cluster.member import Refusal
from coordinator.gc.shortage import Shortages


def coordinator(catalog, leads):
    members, blamed = {node: SimpleNamespace(refusal=None) for node in "ab"}, []
    own = SimpleNamespace(members=members, out_of_space=False, blamed=blamed)
    own.blame = lambda error: blamed.append(error.node)
    own.step = Shortages(catalog, own, SimpleNamespace(leads=leads)).step
    return own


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
    other.members["b"].refusal, other.out_of_space = Refusal(2.0), True
    assert await heard() == (["b"], True)
    assert await heard() == ([], True)
    other.out_of_space = False
    assert await heard() == ([], False)


async def test_a_new_leader_takes_no_old_notice_for_news(sqlite_catalog):
    other = coordinator(sqlite_catalog, False)
    other.members["a"].refusal, other.out_of_space = Refusal(1.0), True
    await other.step()
    leader = coordinator(sqlite_catalog, True)
    await leader.step()
    await leader.step()
    assert (leader.blamed, leader.out_of_space) == ([], False)
