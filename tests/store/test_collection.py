"""Reads from chosen nodes, clusters survived and secure repairs, on a store of two clusters."""

import json
from collections import Counter

import pytest

from rackstore.lab.prediction import Prediction
from rackstore.local.store import LocalStore
from services.config.topology_file import from_shape
from tests.support.command import run_here
from tests.support.stores import (
    BY_HAND,
    KIB,
    MIB,
    chunk_path,
    chunks_of,
    found,
    noise,
    refusal,
    wipe,
)

DATA = noise(MIB)
CODE = "rs:n=8,k=4"
SECURE = "clustered-secure:n=4,k=3,d=3,m=2,l=1"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), CODE, "2x2x2", tuning=BY_HAND) as running:
        yield running


def stored(store, code=CODE, data=DATA):
    store.client.make_bucket("data", code)
    store.client.put("data", "key", data)
    return chunks_of(store, "data", "key")


def served(client, data=DATA, **options):
    with client.download("data", "key", **options) as download:
        assert b"".join(download) == data
    return client.read_bytes(download)


def test_the_command_reports_what_each_node_sent_for_that_read(store, client, tmp_path, capsys):
    stored(store)
    client.get("data", "key")
    before = Counter(client.traffic()["read_bytes"])
    options = "--from", " R4, r1n2", "--from", "r2n1", "--dir", store.dir, "--json"
    assert run_here("get", "data/key", tmp_path / "file", *options) == 0
    expected = dict.fromkeys(("r1n2", "r2n1", "r4n1", "r4n2"), MIB // 4)
    assert json.loads(capsys.readouterr().out)["read_bytes"] == expected
    assert (tmp_path / "file").read_bytes() == DATA
    traffic = client.traffic()
    assert Counter(traffic["read_bytes"]) - before == expected
    assert (traffic["reads"][0]["key"], traffic["reads"][0]["read_bytes"]) == ("key", expected)

    client.put("data", "other", DATA)
    assert run_here("get", "-r", "data", tmp_path / "tree", *options) == 0
    assert json.loads(capsys.readouterr().out)["read_bytes"] == dict.fromkeys(expected, MIB // 2)


def test_an_object_of_several_segments_is_fetched_once(store, client):
    stored(store, data=(data := noise(20 * MIB)))
    sent = served(client, data, read_from=["c2"])
    assert sent == dict.fromkeys(("r3n1", "r3n2", "r4n1", "r4n2"), 5 * MIB)


@pytest.mark.parametrize("size", [0, 1, 20 * KIB])
def test_a_small_object_too_comes_from_the_targets_alone(store, client, size):
    stored(store, data=(data := noise(size)))
    for cluster, racks in (("c1", {"r1", "r2"}), ("c2", {"r3", "r4"})):
        sent = served(client, data, read_from=[cluster])
        assert {node[:2] for node in sent} <= racks
        assert sum(sent.values()) >= size


def test_targets_that_hold_too_little_are_a_400_and_ones_that_are_down_a_503(store, client):
    chunks = stored(store)
    for targets, cause in (
        (["r1", "r2n1"], "hold too little: 3 of the 8 chunks"),
        (["c1", "r9"], "there is no node, rack or cluster"),
        ([], "names no target"),
        ([" ", ""], "names no target"),
    ):
        error = refusal(client.get, "data", "key", read_from=targets)
        assert (error.status, cause in str(error)) == (400, True), error
    assert refusal(client.admin, "GET", "reads/0").status == 404

    client.fail("r1n1")
    assert refusal(client.get, "data", "key", read_from=["c1"]).status == 503
    assert "r1n1" not in served(client, read_from=["c1", "r3"])
    chunk_path(store, next(chunk for chunk in chunks if chunk["node"] == "r3n1")).unlink()
    assert refusal(client.get, "data", "key", read_from=["c2"]).status == 400


def test_a_near_read_decodes_in_its_cluster_for_as_long_as_that_holds_enough(store, client):
    chunks = stored(store)
    for near, cluster in (("c1", "c1"), ("c2", "c2"), ("r3", "c2")):
        inside = {chunk["node"] for chunk in chunks if chunk["cluster"] == cluster}
        assert served(client, near=near).keys() == inside
    client.fail("r3n1")
    assert any(node < "r3" for node in served(client, near="c2"))


def test_the_clusters_survived_are_shown_and_fall_with_a_loss(store, client, capsys):
    stored(store)
    assert client.buckets()[0]["clusters_survived"] == client.margin()["clusters"] == 1
    assert run_here("status", "--dir", store.dir) == 0
    assert "4 more nodes, 2 more racks or 1 more cluster." in capsys.readouterr().out
    client.fail("r1n1")
    assert run_here("status", "--dir", store.dir, "--json") == 0
    assert json.loads(capsys.readouterr().out)["clusters_survived"] == 0


def test_a_secure_rack_is_rebuilt_by_the_coordinator_and_waits_for_no_stand_in(store, client):
    first = stored(store, SECURE)[0]
    wipe(store, first["node"])
    by_nodes = client.repair()
    chunk_bytes = by_nodes["rebuilt_bytes"]
    assert (by_nodes["cross_rack_bytes"], by_nodes["coordinator_bytes"]) == (chunk_bytes, 0)

    client.fail(first["rack"], "wipe")
    assert client.repair()["failed_segments"] == 1
    assert [c["node"] for c in chunks_of(store, "data", "key") if c["node"] != c["home"]] == []
    client.restore(first["rack"])
    relayed = client.repair()
    assert (relayed["rebuilt_bytes"], relayed["in_rack_bytes"]) == (2 * chunk_bytes, 0)
    assert relayed["cross_rack_bytes"] == relayed["coordinator_bytes"] == (6 + 2) * chunk_bytes
    predicted = Prediction(SECURE, from_shape([[2, 2], [2, 2]])).rack_repair
    for figure in ("cross_rack", "cross_cluster"):
        assert relayed[f"{figure}_bytes"] == getattr(predicted, figure) * relayed["rebuilt_bytes"]
    assert client.scrub()["bad_chunks"] == 0
    racks = sorted({chunk["rack"] for chunk in chunks_of(store, "data", "key")} - {first["rack"]})
    assert first["node"] in served(client, read_from=[first["rack"], *racks[:2]])


def test_with_a_rack_down_old_and_new_secrets_survive_one_more_node(store, client):
    rack = stored(store, SECURE)[0]["rack"]
    client.fail(rack)
    assert client.repair()["failed_segments"] == 1
    client.put("data", "new", DATA)
    mate, other = (f"{min({'r1', 'r2'} - {rack})}n{number}" for number in (1, 2))
    client.fail(mate, "wipe")
    assert client.get("data", "key") == client.get("data", "new") == DATA
    assert "keep its secret" in str(refusal(client.put, "data", "refused", DATA))
    assert (client.margin()["nodes"], client.margin()["unreadable_segments"]) == (0, 0)

    client.restore(mate)
    client.repair()
    client.fail(other)
    assert client.get("data", "key") == client.get("data", "new") == DATA

    client.restore(other)
    client.restore(rack)
    assert client.repair()["failed_segments"] == 0
    assert client.status()["healthy"]
    for key in ("key", "new"):
        chunks = chunks_of(store, "data", key)
        files = found(store.dir, f"nodes/**/{chunks[0]['name'][:16]}*")
        assert sorted(files) == sorted(chunk_path(store, chunk) for chunk in chunks)


@pytest.mark.long
def test_too_little_is_a_400_also_where_memory_allows_only_part_of_a_segment(tmp_path):
    with LocalStore(tmp_path, "rs:n=3,k=2", "3x1", tuning={"memory_bytes": 16 * MIB}) as small:
        first = stored(small, "rs:n=3,k=2", noise(16 * MIB))[0]
        assert refusal(small.client.get, "data", "key", read_from=[first["node"]]).status == 400
