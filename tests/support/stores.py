"""Looking at a running `LocalStore` from outside: its state, disks, metrics and logs."""

import glob
import json
import random
import re
import textwrap
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rackstore.errors import RackstoreError
from tests.support.forked import PRELUDE

DEADLINE_SECONDS = 120
KIB, MIB = 1024, 1024 * 1024
BY_HAND = {"compact_seconds": 86400, "inline_bytes": 0}
"""Tuning under which no segment is made or rewritten behind a test's back."""


def noise(size, seed=0):
    return random.Random(f"{size} {seed}").randbytes(size)


def wait_until(condition, what="", seconds=DEADLINE_SECONDS):
    """Return the first true result of `condition`. `what` may be a function, called on failure."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain: {what() if callable(what) else what or condition}")
        time.sleep(pause)
        pause = min(0.4, pause * 1.5)
    return result


def wait_until_healthy(store):
    status = store.client.status
    wait_until(lambda: status()["healthy"], lambda: status()["problem"])


def node_status(store, node):
    return next(entry for entry in store.client.status()["nodes"] if entry["id"] == node)


def wait_for_state(store, node, state):
    wait_until(lambda: node_status(store, node)["state"] == state, f"{node} to be {state}")


def wipe(store, *targets):
    """Give nodes, racks or clusters empty disks. Returns once they serve again."""
    for target in targets:
        store.client.fail(target, "wipe")
    for target in targets:
        store.client.restore(target)


def new_bucket(store, request, code=None):
    """A bucket named after the test that `request` is for."""
    name = re.sub(r"[^a-z0-9]+", "-", request.node.name.lower())[-60:].strip("-")
    store.client.make_bucket(name, code)
    return name


def chunks_of(store, bucket, key):
    """The chunks of all of an object's extents, as the placement route lists them."""
    segments = store.client.placement(bucket, key)["segments"]
    return [chunk for segment in segments for chunk in segment["chunks"]]


def chunk_path(store, chunk):
    """The file of one of `chunks_of`."""
    return store.dir / "nodes" / chunk["node"] / "chunks" / chunk["name"][:13] / chunk["name"]


def found(folder, pattern):
    """As `Path.glob`, which fails if a running node removes a directory under it."""
    return {Path(folder, name) for name in glob.glob(pattern, root_dir=folder, recursive=True)}


def statuses(paths):
    """The `stat` of each that is still there."""
    for path in paths:
        with suppress(FileNotFoundError):
            yield path.stat()


def chunk_files(store, node="*"):
    """The files of users' chunks, on one node or all. The catalog's own are left out."""
    return found(store.dir, f"nodes/{node}/chunks/*/*")


def files_in_use(store):
    """The files that the objects of all buckets lie in."""
    client = store.client
    return {
        chunk_path(store, chunk)
        for bucket in client.buckets()
        for entry in client.list(bucket["name"])
        for chunk in chunks_of(store, bucket["name"], entry.key)
    }


def collect_until(store, condition, what=""):
    """Ask for collection again and again: a segment stays until its last reader is known gone."""

    def collected():
        store.client.collect()
        return condition()

    wait_until(collected, what)


def collect_all(store):
    """Wait until the disks hold just what the objects need."""
    collect_until(
        store,
        lambda: chunk_files(store) == files_in_use(store),
        lambda: f"stray or absent files: {chunk_files(store) ^ files_in_use(store)}",
    )


def metric(store, name, **labels):
    """The sum of the coordinator's samples `rackstore_NAME` that have these labels."""
    text = store.client.request("GET", "/_api/metrics").text
    families = list(text_string_to_metric_families(text))
    if not any(f"rackstore_{name}" in (f.name, f"{f.name}_total") for f in families):
        raise KeyError(f"there is no metric {name}")
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"rackstore_{name}" and labels.items() <= sample.labels.items()
    )


def flows(store, purpose):
    """Bytes so far by (source, target). Subtract one result from a later one."""
    listed = store.client.traffic()["flows"]
    return Counter(
        {(f["source"], f["target"]): f["bytes"] for f in listed if f["purpose"] == purpose}
    )


def logged(store, event, service="coordinator"):
    """The lines of a service's log for this event, parsed."""
    lines = (store.dir / "logs" / f"{service}.log").read_text().split("\n")[:-1]
    entries = [json.loads(line) for line in lines if line.startswith("{")]
    return [entry for entry in entries if entry["event"] == event]


def refusal(action, *arguments, **options):
    """The error of a client's call that must fail."""
    with pytest.raises(RackstoreError) as caught:
        action(*arguments, **options)
    return caught.value


def flip_bit(path, at=-1):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def reset(store):
    """Leave a store that several tests share whole and without objects."""
    client = store.client
    for cluster in {node["cluster"] for node in client.status()["nodes"]}:
        client.restore(cluster)
    for bucket in client.buckets():
        for entry in list(client.list(bucket["name"])):
            client.delete(bucket["name"], entry.key)
        client.remove_bucket(bucket["name"])

    def repaired():
        client.repair()
        return client.status()["healthy"]

    wait_until(repaired, lambda: client.status()["problem"])


def customised(folder, source):
    """The environment in which a forked store runs `source` first, with the project imported."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "prelude.py").write_text(textwrap.dedent(source))
    return {PRELUDE: str(folder / "prelude.py")}
