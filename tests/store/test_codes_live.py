"""What sets the families apart, on real processes."""

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rackstore.local.folder import StoreFolder
from rackstore.local.store import LocalStore
from tests.support.stores import (
    BY_HAND,
    MIB,
    chunk_path,
    chunks_of,
    flows,
    metric,
    noise,
    refusal,
    wipe,
)

pytestmark = pytest.mark.long

DATA = noise(MIB)
RACKS = ("r1", "r2", "r3", "r4")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with LocalStore(tmp_path_factory.mktemp("store"), "rs", "4x4", tuning=BY_HAND) as running:
        yield running


def stored(store, code, allow_unsafe=False):
    store.client.make_bucket("data", code, allow_unsafe)
    store.client.put("data", "key", DATA)
    return chunks_of(store, "data", "key")


def reads_by_node(store):
    """As each node counts them."""
    headers = {"authorization": f"Bearer {StoreFolder(store.dir).secrets().node_secret}"}
    counts = {}
    with httpx.Client(headers=headers, trust_env=False, timeout=60) as http:
        for node in store.client.topology()["nodes"]:
            families = text_string_to_metric_families(http.get(node["url"] + "/_api/metrics").text)
            (counts[node["id"]],) = [
                sample.value
                for family in families
                for sample in family.samples
                if (sample.name, sample.labels)
                == ("rackstore_node_requests_total", {"route": "read"})
            ]
    return counts


def serving(store, near):
    before = reads_by_node(store)
    assert store.client.get("data", "key", near=near) == DATA
    return {node for node, count in reads_by_node(store).items() if count > before[node]}


def test_functional_repairs_in_a_row_leave_data_that_outlasts_a_restart(store, client):
    codes = ("clustered-functional", "clustered-rlnc")
    for code in codes:
        client.make_bucket(code, code)
        client.put(code, "key", DATA)
    for code in codes:
        changed = 0
        for slot in (0, 4, 8, 3, 7, 0):
            path = chunk_path(store, chunks_of(store, code, "key")[slot])
            before = path.read_bytes()[-1000:]
            path.unlink()
            repaired = client.repair()
            assert repaired["rebuilt_chunks"] == 1
            assert repaired["cross_rack_bytes"] <= 1.03 * repaired["rebuilt_bytes"]
            after = chunk_path(store, chunks_of(store, code, "key")[slot]).read_bytes()[-1000:]
            changed += after != before
            assert client.get(code, "key") == DATA
        assert changed, "every repair was exact"
    wipe(store, "r2")
    assert client.repair()["unrecoverable_segments"] == 0

    store.kill()
    store.start()
    for rack in RACKS:
        store.client.fail(rack)
        assert [store.client.get(code, "key") for code in codes] == [DATA, DATA]
        store.client.restore(rack)
    assert store.client.scrub()["bad_chunks"] == 0


def test_bfr_repairs_evenly_from_the_other_racks_with_the_home_rack_down(store, client):
    chunks = stored(store, "bfr-dcbd-msr")
    lost = chunks[0]
    home_rack = [chunk["node"] for chunk in chunks if chunk["rack"] == lost["rack"]]
    before = flows(store, "repair")
    client.fail(lost["rack"])

    repaired = client.repair()

    assert repaired["rebuilt_chunks"] == len(home_rack) == 2
    assert repaired["cross_rack_bytes"] <= 2 * 1.03 * repaired["rebuilt_bytes"]
    assert {source[:2] for source, _ in flows(store, "repair") - before} == {*RACKS} - {
        lost["rack"]
    }
    assert client.get("data", "key") == DATA


def test_bfr_takes_the_same_from_each_other_rack_and_nothing_from_its_own(store, client):
    lost = stored(store, "bfr-dcbd-msr")[0]
    before = flows(store, "repair")
    wipe(store, lost["node"])
    chunk_bytes = client.repair()["rebuilt_bytes"]
    sent = dict.fromkeys(RACKS, 0)
    for (source, target), size in (flows(store, "repair") - before).items():
        sent[source[:2]] += size if target == lost["node"] else 0
    assert sent == {rack: 0 if rack == lost["rack"] else 2 * chunk_bytes // 3 for rack in RACKS}


def test_hfr_serves_a_reader_from_its_own_rack_without_decoding(store, client):
    chunks = stored(store, "hfr-12")
    decoded = metric(store, "degraded_reads_total")
    for rack in RACKS:
        assert serving(store, rack) == {c["node"] for c in chunks if c["rack"] == rack}
    assert metric(store, "degraded_reads_total") == decoded
    assert refusal(client.get, "data", "key", near="r9").status == 400


def test_hfr_serves_a_reader_from_the_nearest_whole_group_of_its_cluster(tmp_path):
    with LocalStore(tmp_path, "hfr-6", "2x4x1", tuning=BY_HAND) as store:
        chunks = stored(store, "hfr-6")
        cluster_of = {chunk["node"]: chunk["cluster"] for chunk in chunks}
        for cluster in ("c1", "c2"):
            assert [cluster_of[node] for node in serving(store, cluster)] == [cluster] * 2
        held = list(cluster_of.values())
        larger = max(held, key=held.count)
        first = serving(store, larger)
        store.client.fail(min(first), "partition")
        assert serving(store, larger) == {n for n in cluster_of if cluster_of[n] == larger} - first
        assert metric(store, "degraded_reads_total") == 0


def test_a_loose_code_reports_what_it_really_survives(store, client):
    chunks = stored(store, "msr")  # in 6 racks of its own it would survive 3
    (bucket,) = client.buckets()
    assert (bucket["racks_survived"], bucket["nodes_survived"]) == (1, 3)
    assert client.margin() == {"racks": 1, "nodes": 3, "unreadable_segments": 0}
    racks = [chunk["rack"] for chunk in chunks]
    first, second = sorted(RACKS, key=racks.count)[-2:]
    client.fail(first)
    assert client.get("data", "key") == DATA
    assert client.margin()["racks"] == 0
    client.fail(second)
    assert refusal(client.get, "data", "key").status == 503


def test_a_bucket_that_cannot_lose_a_rack_is_made_only_if_asked_for_as_such(store, client):
    error = refusal(client.make_bucket, "data", "layered-9-7-8")
    assert error.status == 400
    assert "would not survive the loss of a rack" in str(error)
    assert client.buckets() == []
    stored(store, "layered-9-7-8", allow_unsafe=True)
    assert client.buckets()[0]["racks_survived"] == 0
    assert client.get("data", "key") == DATA


def test_buckets_with_different_codes_share_one_store(store, client):
    codes = ("clustered", "clustered-secure", "rs", "replica", "bfr-transpose", "fr-fano", "clay")
    for code in codes:
        client.make_bucket(f"in-{code}", code)
        client.put(f"in-{code}", "key", noise(MIB // 4, code))
    wipe(store, "r1")
    assert client.repair()["unrecoverable_segments"] == 0
    client.fail("r3")
    for code in codes:
        assert client.placement(f"in-{code}", "key")["code"] == code
        assert client.get(f"in-{code}", "key") == noise(MIB // 4, code)
