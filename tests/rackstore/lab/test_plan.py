"""The planner: its figures for codes as they are laid out, its search, and its command."""

import shlex
from itertools import combinations

import pytest

from coordinator.cluster.placement import Placer
from rackcodes import build_code, plan_repair, preset_names
from rackcodes.analysis.survival import decodes
from rackcodes.explain import explain
from rackcodes.registry import shortest_form
from rackstore.lab.prediction import Prediction
from rackstore.lab.search import Needs, front, search
from services.config.topology_file import format_topology, from_shape, load_topology


def test_four_racks_of_four_get_the_default_and_its_command(rackstore):
    answer = rackstore.json("plan", "--racks", 4, "--nodes-per-rack", 4, "--max-overhead", 1.5)
    codes = {code["name"]: code for code in answer["codes"]}
    assert answer["pick"] == "clustered"
    for name, node, rack in ("clustered", 1, 2.5), ("rs", 3, 3):
        code = codes[name]
        assert (code["racks_survived"], code["nodes_survived"]) == (1, 4)
        assert (code["node_repair"]["cross_rack"], code["rack_repair"]["cross_rack"]) == (
            node,
            rack,
        )
        assert code["node_repair"]["seconds"] == pytest.approx(8e12 * node / 125e6)
        assert code["rack_repair"]["seconds"] == pytest.approx(4 * 8e12 * rack / 125e6)
        loss = code["loss_per_year"]
        assert 0 < loss["low"] < loss["value"] < loss["high"] < 1
    assert "rs:n=8,k=6,racks=4" not in codes  # Clay of that size reads less from disk.
    assert all(code["overhead"] <= 1.5 for code in codes.values())
    text = rackstore("plan", "--topology", "4x4", "--max-overhead", 1.5)
    assert text.splitlines()[-1] == "rackstore mb my-bucket --code clustered"
    assert all(name in text for name in codes)
    assert "on 16 nodes" in text
    assert "Warning" not in text and answer["warning"] is None
    assert answer["projection"]["nodes"] == 16
    assert answer["projection"]["any_loss_per_year"]["value"] < 1e-3
    assert "by simulation" in text


def test_needs_are_met_on_uneven_clusters_and_the_command_names_a_real_code(rackstore, tmp_path):
    path = tmp_path / "racks.toml"
    path.write_text(format_topology(from_shape([[2, 1], [2], [1, 1]])))
    answer = rackstore.json("plan", "--topology", path, "--survive-clusters", 1)
    assert min(code["clusters_survived"] for code in answer["codes"]) >= 1
    assert min(code["nodes_survived"] for code in answer["codes"]) >= 2
    assert build_code(shlex.split(answer["command"])[-1]).slots <= 7


def test_the_assumptions_move_the_answer(rackstore):
    def weighed(*flags):
        answer = rackstore.json("plan", "--topology", "4x4", "--code", "rs", *flags)
        return answer["codes"][0], answer["projection"]["any_loss_per_year"]["value"]

    usual, small = weighed()
    assert small < weighed("--nodes", 10_000)[1] / 100
    assert weighed("--uplink", "2Gbit")[0]["node_repair"]["seconds"] == 8e12 * 3 / 250e6
    assert weighed("--uplink", "100Gbit")[0]["node_repair"]["seconds"] == 8e12 / 200e6
    safe = weighed("--rack-losses", 0)[0]
    assert safe["loss_per_year"]["high"] < usual["loss_per_year"]["low"] / 1000
    assert weighed("--rack-outages", 9)[0]["loss_per_year"] == usual["loss_per_year"]


def test_a_pick_that_would_lose_data_in_a_large_store_gives_way_to_a_safer_one(rackstore):
    lean, safe = "rs:n=12,k=11", "rs:n=12,k=6"
    flags = "plan", "--topology", "12x1", "--code", lean, "--code", safe
    assert rackstore.json(*flags)["pick"] == lean
    answer = rackstore.json(*flags, "--nodes", 10_000)
    assert (answer["pick"], answer["passed_over"], answer["warning"]) == (safe, lean, None)
    assert answer["projection"]["any_loss_per_year"]["value"] <= 0.01
    assert f"{lean} is passed over" in rackstore(*flags, "--nodes", 10_000)
    assert rackstore.json(*flags, "--nodes", 10_000, "--max-loss", 1)["pick"] == lean


def test_where_no_code_is_safe_enough_it_warns(rackstore):
    flags = "plan", "--topology", "4x4", "--code", "clustered", "--nodes", 10_000
    assert "chance of losing some data" in rackstore.json(*flags)["warning"]
    assert "Warning: on 10,000 nodes" in rackstore(*flags)


@pytest.mark.long
def test_a_search_for_ten_thousand_real_nodes_ends_on_a_code_that_keeps_its_data(rackstore):
    answer = rackstore.json("plan", "--racks", 500, "--nodes-per-rack", 20)
    assert answer["projection"]["nodes"] == 10_000
    assert answer["projection"]["any_loss_per_year"]["value"] <= 0.01


def test_a_code_that_survives_no_rack_is_shown_as_such(rackstore):
    text = rackstore("plan", "--topology", "2x8", "--code", "rs")
    assert text.splitlines()[-1] == "rackstore mb my-bucket --code rs --allow-unsafe"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "either --topology"),
        ("--racks 4", "either --topology"),
        ("--topology 4x4 --clusters 2", "either --topology"),
        ("--racks 0 --nodes-per-rack 2", "--racks"),
        ("--racks 99999999999 --nodes-per-rack 2", "10"),
        ("--topology 1x4", "lower --survive-racks"),
        ("--topology 1x1", "lower --survive-racks"),
        ("--topology 3x1 --survive-clusters 1", "lower --survive-clusters"),
        ("--topology 3x1 --max-overhead 1.2", "at 3.00"),
        ("--topology 3x1 --max-overhead nan", "--max-overhead"),
        ("--topology 3x1 --max-loss 2", "--max-loss"),
        ("--topology 3x1 --max-loss nan", "--max-loss"),
        ("--topology 3x1 --uplink 0", "--uplink"),
        ("--topology 3x1 --node-losses nan", "--node-losses"),
        ("--topology 3x1 --nodes 2", "--nodes"),
        ("--topology 3x1 --code clustered", "needs 4 racks of 4 nodes"),
    ],
)
def test_bad_input_is_refused_with_its_cause(rackstore, flags, cause):
    assert cause in rackstore.refusal("plan", *flags.split())


def test_a_beaten_code_leaves_the_front_and_a_trade_off_stays():
    racks = load_topology("4x4")
    codes = [
        Prediction(name, racks) for name in ("rs-plain", "clustered", "rs", "clustered-secure")
    ]
    assert [code.name for code in front(codes)] == ["rs", "clustered"]


def test_more_racks_to_survive_cost_more():
    found = search(load_topology("5x1"), Needs(racks=3))
    assert found.front[0].overhead == 5 / 2


@pytest.mark.parametrize(
    ("spec", "topology"), [("azure-lrc", "16x1"), ("azure-lrc:k=4,parities=1", "4x4")]
)
def test_a_node_costs_the_mean_of_its_slots(spec, topology):
    predicted = Prediction(spec, load_topology(topology))
    code, everyone = predicted.code, set(range(predicted.code.slots))
    costs = [plan_repair(code, {slot}, everyone).cost(code.layout).cross_rack for slot in everyone]
    assert len(set(costs)) > 1
    assert predicted.node_repair.cross_rack == sum(costs) / len(costs)


@pytest.mark.parametrize(
    ("spec", "shape", "clusters"),
    [
        ("rs:n=9,k=6", [[1] * 3] * 3, 1),
        ("rs:n=9,k=7", [[1] * 3] * 3, 0),
        ("rs:n=6,k=4", [[1] * 4, [1], [1]], 0),
        ("replica", [[2] * 3] * 3, 2),
        ("replica", [[2] * 3] * 2, 1),
        ("lbfr:alpha=2,rho=2,k=3", [[1] * 2] * 2, 0),
        ("bfr-lrc:clusters=3,b_l=3,n=3,k=2,m=4", [[1] * 3] * 3, 1),
        ("clustered", [[4, 4], [4], [4], [4, 1]], 1),
    ],
)
def test_clusters_survived_are_those_of_the_stores_own_placements(spec, shape, clusters):
    topology = from_shape(shape)
    predicted, placer = Prediction(spec, topology), Placer(topology)
    cluster_of = {node.id: node.cluster for node in topology.nodes}
    placements = [placer.homes(predicted.code, segment) for segment in range(50)]

    def always_survives(count):
        return all(
            decodes(
                predicted.code,
                frozenset(s for s, at in enumerate(homes) if cluster_of[at] not in lost),
            )
            for homes in placements
            for lost in combinations(topology.clusters, count)
        )

    assert predicted.clusters == clusters
    assert always_survives(clusters)
    assert not always_survives(clusters + 1)


def test_codes_go_by_their_shortest_names_and_the_default_is_listed_first():
    assert shortest_form("rs:k=12,n=16,racks=4,repair=summed") == "rs"
    assert shortest_form("clustered:k=2,over=racks") == "clustered:n=4,k=2,d=3,m=4,l=3"
    assert preset_names()[0] == "clustered"


def test_a_wide_code_is_explained_from_one_slot_per_size_of_rack():
    wide = explain("rs:n=41,k=30,racks=4")
    code = wide.code
    costs = [
        plan_repair(code, {slot}, set(range(41))).cost(code.layout).cross_rack for slot in range(41)
    ]
    assert [row.lost for row in wide.repairs] == [(0,), (11,)]
    assert wide.figures.cross_rack_repair == max(costs)
    assert wide.figures.mean_cross_rack_repair == pytest.approx(sum(costs) / 41)
