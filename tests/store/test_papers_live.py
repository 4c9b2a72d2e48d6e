"""Each paper's two promises on real processes: a repair from other helpers, and a collection."""

import json
import tarfile
from dataclasses import dataclass, replace

import pytest

from rackstore.local.store import LocalStore
from rackstore.secrets_file import write_secrets
from services.config.settings import Secrets
from tests.support.paths import FIXTURES
from tests.support.stores import BY_HAND, MIB, chunks_of, flows, noise, wait_until, wipe

DATA = noise(2 * MIB)


@dataclass(frozen=True)
class Paper:
    """Sizes are in symbols."""

    code: str
    file_size: int
    alpha: int
    repair: int
    """Across racks, for one node."""
    collector_racks: int
    collector_nodes: int


def case(topology, paper, marks=pytest.mark.long):
    return pytest.param(topology, paper, id=paper.code, marks=marks)


@pytest.fixture(scope="module")
def topology(request):
    return request.param


@pytest.fixture(scope="module")
def store(tmp_path_factory, topology):
    """It heals an empty disk at once, and waits for a rack that is out of reach."""
    folder, tuning = tmp_path_factory.mktemp("store"), {**BY_HAND, "grace_seconds": 3600}
    with LocalStore(folder, "replica", topology, heal=True, tuning=tuning) as running:
        yield running


def racks_in(step):
    return {step["rack"]}.union(*map(racks_in, step["inputs"]))


@pytest.mark.parametrize(
    ("topology", "paper"),
    [
        case("5x3", Paper("clustered:n=5,k=3,d=3,m=3,l=2", 24, 3, 3, 3, 9), marks=()),
        case("5x3", Paper("bfr-dcbd-sigma2", 180, 36, 72, 5, 5)),
        case("9x1", Paper("layered-7-4-5", 66, 20, 40, 4, 4)),
        case("9x1", Paper("lbfr-grid", 4, 2, 2, 3, 3)),
        case("9x1", Paper("hfr-6", 4, 3, 3, 2, 2)),
    ],
    indirect=["topology"],
)
def test_a_collection_and_a_repair_without_a_usual_helper(store, client, paper, record_property):
    client.make_bucket("data", paper.code)
    client.put("data", "key", DATA)
    (segment,) = client.placement("data", "key")["segments"]
    chunks, symbol_bytes = segment["chunks"], len(DATA) / paper.file_size

    racks = list(dict.fromkeys(chunk["rack"] for chunk in chunks))
    chosen = [racks[0], *racks[1 - paper.collector_racks :]]
    with client.download("data", "key", read_from=chosen) as download:
        assert b"".join(download) == DATA
    served = client.read_bytes(download)
    record_property("collection", f"{sum(served.values())} bytes from {len(served)} nodes")
    assert served.keys() <= {chunk["node"] for chunk in chunks if chunk["rack"] in chosen}
    assert len(served) <= paper.collector_nodes
    assert max(served.values()) <= 1.03 * paper.alpha * symbol_bytes
    assert sum(served.values()) == pytest.approx(paper.file_size * symbol_bytes, rel=0.03)

    lost = chunks[0]
    away = min(racks_in(client.plan(segment["id"], 0)["root"]) - {lost["rack"]})
    before = flows(store, "repair")
    client.fail(away)
    wipe(store, lost["node"])
    wait_until(lambda: chunks_of(store, "data", "key")[0]["name"] != lost["name"], "the repair")
    rack_of = {chunk["node"]: chunk["rack"] for chunk in chunks}
    sent = flows(store, "repair") - before
    across = sum(size for (a, b), size in sent.items() if rack_of[a] != rack_of[b])
    record_property("repair", f"{across} bytes across racks")
    assert away not in {rack_of[source] for source, _ in sent}
    assert across == pytest.approx(paper.repair * symbol_bytes, rel=0.03)
    assert client.get("data", "key", read_from=[rack for rack in racks if rack != away]) == DATA


@pytest.mark.long
def test_buckets_of_the_first_release_are_made_again_repaired_and_collected(tmp_path):
    store_id = json.loads((FIXTURES / "store-v1.json").read_text())["store_id"]
    with tarfile.open(FIXTURES / "store-v1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    write_secrets(tmp_path / "secrets.toml", replace(Secrets.generate(), store_id=store_id))
    with LocalStore(tmp_path, code=None, tuning=BY_HAND) as store:
        client = store.client
        buckets = client.buckets()
        for bucket in buckets:
            client.make_bucket(bucket["name"], bucket["code"])
        assert client.buckets() == buckets
        keys = [(b["name"], entry.key) for b in buckets for entry in client.list(b["name"])]
        contents = [client.get(*key) for key in keys]
        wipe(store, "r1n1")
        repaired = client.repair()
        assert repaired["rebuilt_chunks"] and not repaired["failed_segments"]
        others = sorted({node["rack"] for node in client.status()["nodes"]} - {"r2"})
        assert [client.get(*key, read_from=others) for key in keys] == contents
