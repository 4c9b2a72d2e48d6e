from collections import Counter
from types import SimpleNamespace

import pytest

from coordinator.catalog.rows import AWAY, ChunkRow
from coordinator.cluster.placement import Placer
from coordinator.cluster.safety import choose_second_copies, survives_any_node
from coordinator.cluster.shares import Shares
from coordinator.segments.homes import homes_for
from coordinator.segments.segment import Segment
from rackcodes import build_code
from services.config.topology_file import from_shape
from services.protocol.wire import Peer

CODE = build_code("clustered-secure")


def dealt(code, shape, segment=2, copies=()):
    topology = from_shape(shape)
    peers = {n.id: Peer(n.id, n.url, n.rack, n.cluster) for n in topology.nodes}
    homes = Placer(topology).homes(code, segment)
    shares = Shares(code, homes, peers, copies)
    shares.deal_to_stand_ins(segment, topology)
    return shares, homes, peers


def test_with_twice_the_racks_each_share_has_its_home_and_one_stand_in():
    for segment in range(0, 40, 2):
        shares, homes, peers = dealt(CODE, [[4] * 8], segment)
        admitted = {
            (CODE.layout[slot].rack, peer.rack)
            for slot in range(CODE.slots)
            for peer in peers.values()
            if shares.admits(slot, peer.id)
        }
        assert len({rack for _, rack in admitted}) == len(admitted) == 8
        assert set(Counter(share for share, _ in admitted).values()) == {2}
        assert all(shares.admits(slot, home) for slot, home in enumerate(homes))


def test_a_rack_takes_a_new_share_only_once_its_spares_of_the_old_one_are_gone():
    _, homes, _ = dealt(CODE, [[4] * 4])
    assert not dealt(CODE, [[4] * 4], copies=[(15, homes[1])])[0].admits(0, homes[0])
    assert dealt(CODE, [[4] * 4], copies=[(3, homes[1])])[0].admits(0, homes[0])


def test_a_rack_that_holds_too_much_already_can_still_be_healed():
    _, homes, _ = dealt(CODE, [[4] * 4])
    shares, _, _ = dealt(CODE, [[4] * 4], copies=[(15, homes[1]), (0, homes[0])])
    assert shares.admits(0, homes[0])
    assert not shares.admits(14, homes[0])


def test_over_clusters_a_stand_in_is_any_rack_of_the_same_cluster():
    code = build_code("clustered-secure:n=3,k=2,d=2,m=2,l=1,over=clusters")
    shares, homes, peers = dealt(code, [[1] * 3] * 3)
    for slot, home in enumerate(homes):
        cluster = {node for node in peers if peers[node].cluster == peers[home].cluster}
        assert {node for node in peers if shares.admits(slot, node)} == cluster


@pytest.mark.parametrize(("spec", "count"), [("clustered-secure", 12), ("clustered-secure:k=2", 0)])
def test_without_one_rack_second_copies_stay_in_theirs_and_are_made_only_if_needed(spec, count):
    code = build_code(spec)
    shares, homes, peers = dealt(code, [[4] * 4])
    left = set(list(enumerate(homes))[4:])
    seconds = choose_second_copies(code, 2, left, homes[4:], shares.admits)
    assert len(seconds) == len(set(seconds.values())) == count
    assert all(peers[node].rack == peers[homes[slot]].rack for slot, node in seconds.items())
    assert survives_any_node(code, left) == (not count)
    assert survives_any_node(code, left | seconds.items())


def test_two_racks_that_hold_each_others_shares_become_their_homes():
    placer = Placer(from_shape([[4] * 4]))
    homes = placer.homes(CODE, 2)
    swapped = [*homes[4:8], *homes[:4], *homes[8:]]

    def homes_with(nodes):
        rows = (ChunkRow(2, s, nodes[s], homes[s], 2, b"", AWAY) for s in range(CODE.slots))
        row, pinned = SimpleNamespace(id=2), SimpleNamespace(code=CODE)
        return homes_for(Segment(row, pinned, tuple(rows), ()), placer)

    assert homes_with(swapped) == swapped
    assert homes_with([*homes[4:8], *homes[4:]]) == homes, "a stand-in of release 0.1 goes home"
