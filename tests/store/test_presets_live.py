"""Each preset on real processes, in its own shape: its repair traffic, and the loss of a rack.

One preset of each family is taken, for one repair and one rack. With RACKSTORE_FULL=1 it is all of
them, for two of each, as for the default code. All but that are long runs.
"""

import json
import os
from collections import Counter
from importlib.resources import files

import pytest

from rackcodes.registry import build_code, family_of
from rackstore.local.store import LocalStore
from services.config.settings import DEFAULT_CODE
from tests.support.stores import BY_HAND, MIB, chunks_of, flows, noise, wipe

TABLE = {
    row["name"]: row for row in json.loads(files("rackcodes").joinpath("presets.json").read_text())
}
DATA = noise(2 * MIB)
FULL = bool(os.environ.get("RACKSTORE_FULL"))


def topology_for(name):
    """One that several presets share, where that leaves each in its own shape."""
    shape = TABLE[name]["shape"]
    racks, nodes = len(shape[0]), max(shape[0])
    if len(shape) > 1:
        return f"{len(shape)}x{racks}x{nodes}"
    if racks <= 4 and nodes <= 4:
        return "4x4"
    return "16x1" if nodes == 1 else "7x2" if nodes == 2 else "5x5"


def chosen():
    by_family = {family_of(name).name: name for name in reversed(TABLE)}
    names = TABLE if FULL else by_family.values()
    return [
        pytest.param(topology, name, marks=() if name == DEFAULT_CODE else pytest.mark.long)
        for topology, name in sorted((topology_for(name), name) for name in names)
    ]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """One store at a time."""
    current = []

    def store_on(topology):
        if not current or current[-1].topology != topology:
            if current:
                current[-1].stop()
            current.append(
                LocalStore(tmp_path_factory.mktemp("store"), "replica", topology, tuning=BY_HAND)
            )
            current[-1].start()
        return current[-1]

    yield store_on
    if current:
        current[-1].stop()


@pytest.fixture
def store(running, topology):
    return running(topology)


@pytest.mark.parametrize("topology", ["16x1"])
@pytest.mark.long
def test_lbfr_forwards_through_the_nodes_being_rebuilt(store, client):
    code = build_code("lbfr-grid")
    client.make_bucket("data", code.name)
    client.put("data", "key", DATA)
    sharing = [s for s in range(code.slots) if (code.rows([s]) == code.generator[0]).all(1).any()]
    lost = {chunks_of(store, "data", "key")[slot]["node"] for slot in sharing[:2]}
    before = flows(store, "repair")
    wipe(store, *lost)

    repaired = client.repair()

    sent, symbol_bytes = flows(store, "repair") - before, repaired["rebuilt_bytes"] // 4
    assert [pair for pair in sent if set(pair) == lost], "neither forwarded to the other"
    assert len({source for source, _ in sent}) == 4
    assert set(sent.values()) == {symbol_bytes}
    assert repaired["disk_read_bytes"] == 3 * symbol_bytes
    assert client.scrub()["bad_chunks"] == 0


@pytest.mark.parametrize(("topology", "name"), chosen())
def test_a_preset_keeps_its_promises(store, client, name, record_property):
    promised = TABLE[name]
    client.make_bucket("data", name)
    client.put("data", "key", DATA)
    chunks = chunks_of(store, "data", "key")
    per_rack = Counter(chunk["rack"] for chunk in chunks)
    assert sorted(per_rack.values()) == sorted(n for racks in promised["shape"] for n in racks)
    (bucket,) = client.buckets()
    assert bucket["racks_survived"] == promised["racks_survived"]
    chunk_bytes = client.placement("data", "key")["segments"][0]["symbol_bytes"] * promised["alpha"]
    assert chunk_bytes * len(chunks) <= 1.03 * promised["overhead"] * len(DATA)

    ratios, rounds = [], 2 if FULL or name == DEFAULT_CODE else 1
    for chunk in (chunks[0], chunks[-1])[:rounds]:
        wipe(store, chunk["node"])
        repaired = client.repair()
        assert repaired["rebuilt_bytes"] == chunk_bytes
        assert repaired["in_rack_bytes"] + repaired["cross_rack_bytes"] >= chunk_bytes
        assert repaired["cross_cluster_bytes"] == 0
        ratios.append(repaired["cross_rack_bytes"] / chunk_bytes)
    record_property("cross-rack bytes per rebuilt byte", ratios)
    assert max(ratios) <= 1.03 * promised["cross_rack_repair"]

    for chunk in (chunks[0], chunks[len(chunks) // 3])[:rounds]:
        client.fail(chunk["rack"])
        assert client.get("data", "key") == DATA
        client.restore(chunk["rack"])
