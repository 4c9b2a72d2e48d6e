"""Whom a commit is sent to, and when it may be acknowledged."""

from itertools import combinations
from types import SimpleNamespace

import pytest

from coordinator.backup.holders import REMEMBERED_SECONDS, Paces, spread, suffice, width_for
from coordinator.catalog.rows import NodeRow
from rackcodes import build_code


def roster(racks, nodes, clusters=1):
    places = [(r, n) for r in range(1, racks + 1) for n in range(1, nodes + 1)]
    return [
        NodeRow(f"r{r}n{n}", f"r{r}", f"c{(r - 1) * clusters // racks}", "", "", 1, position)
        for position, (r, n) in enumerate(places)
    ]


def ids(rows):
    return [row.id for row in rows]


@pytest.mark.parametrize(("spec", "width"), [("clustered", 5), ("replica", 3), ("rs:n=9,k=3", 7)])
def test_a_commit_takes_one_node_more_than_its_code_can_lose(spec, width):
    assert width_for(build_code(spec)) == width


def test_holders_take_every_rack_before_any_twice_and_every_cluster_first():
    assert ids(spread(roster(4, 4), 5)) == ["r1n1", "r2n1", "r3n1", "r4n1", "r1n2"]
    assert ids(spread(roster(6, 2, clusters=3), 3)) == ["r1n1", "r3n1", "r5n1"]


def test_those_that_have_the_record_are_kept_and_spread_from():
    nodes = roster(3, 2)
    assert ids(spread(nodes, 3, taken=nodes[:2])) == ["r1n1", "r1n2", "r2n1"]


def test_a_laggard_gives_way_to_its_rack_mate_but_costs_no_rack():
    assert ids(spread(roster(3, 2), 3, laggards={"r1n1"})) == ["r1n2", "r2n1", "r3n1"]
    assert ids(spread(roster(3, 2), 3, laggards={"r1n1", "r1n2"})) == ["r2n1", "r3n1", "r1n1"]


def test_a_node_lags_beside_quicker_ones_and_is_tried_again_later():
    now = 0
    paces = Paces(SimpleNamespace(monotonic=lambda: now))
    for node, seconds, laggards in ("a", 2, set()), ("b", 1, set()), ("c", 0.2, {"a"}):
        with paces.timing(node):
            now += seconds
        assert paces.laggards() == laggards
    now += REMEMBERED_SECONDS - 1
    assert not paces.laggards()


def test_whatever_is_down_the_holders_outlast_any_one_rack_that_is_up():
    nodes = roster(3, 3)
    for count in range(1, 10):
        for up in combinations(nodes, count):
            holders = spread(up, 4)
            assert len({h.rack for h in holders}) == len({node.rack for node in up})
            assert suffice(holders, 4, up, nodes) == (count >= 4)


def test_one_rack_will_not_do_while_another_is_only_slow():
    nodes = roster(2, 4)
    assert not suffice(nodes[:4], 3, nodes, nodes)
    assert suffice(nodes[:4], 3, nodes[:4], nodes)


def test_fewer_than_the_width_will_do_within_the_promise_or_as_a_quorum():
    for count, enough in ((4, True), (5, False)):
        nodes = roster(count, 1)
        assert suffice(nodes[:2], 3, nodes[:2], nodes) == enough
    nodes = roster(3, 1)
    assert suffice(nodes[:2], 3, nodes[:2], nodes)
    assert not suffice(nodes[:1], 3, nodes[:1], nodes)
    assert not suffice([], 3, [], nodes)
    assert suffice(nodes[:1], 3, nodes[:1], nodes[:1])
