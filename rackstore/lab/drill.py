"""One file under one code on a temporary store: collect it, lose a node and a rack, and count."""

import hashlib
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from rackstore.client import Client, Download
from rackstore.errors import RackstoreError
from rackstore.local.store import LocalStore
from rackstore.terminal.progress import following
from rackstore.units import counted, format_size

BUCKET, KEY = "drill", "file"


@dataclass(frozen=True)
class Repair:
    rebuilt_bytes: int
    in_rack_bytes: int
    cross_rack_bytes: int
    cross_cluster_bytes: int
    disk_read_bytes: int
    seconds: float


@dataclass(frozen=True)
class Collection:
    racks: list[str]
    read_bytes: dict[str, int]
    """By node."""


@dataclass(frozen=True)
class Outcome:
    """A repair is None where the code does not survive such a loss, which was then not tried."""

    code: str
    overhead: float
    kernel: str
    node: Repair | None
    rack: Repair | None
    collection: Collection


def drill(path: Path, code: str, tell: Callable[[str], None]) -> Outcome:
    """Raises unless every read is the file and the store is healthy after every repair."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").digest()
    with (
        tempfile.TemporaryDirectory(prefix="rackstore-") as folder,
        LocalStore(folder, code) as store,
    ):
        client, status = store.client, store.client.status()
        racks = counted(len({node["rack"] for node in status["nodes"]}), "rack")
        tell("")
        tell(f"{code}, on {len(status['nodes'])} node processes in {racks}")
        client.make_bucket(BUCKET, allow_unsafe=True)
        (bucket,) = client.buckets()
        with path.open("rb") as file:
            client.put(BUCKET, KEY, file, size=path.stat().st_size)
        read_back(client, digest)
        segments = client.placement(BUCKET, KEY)["segments"]
        victim = segments[0]["chunks"][0]
        tell(f"  stored the file, as {len(segments[0]['chunks'])} chunks per segment")
        collection = collect(client, digest)
        tell(
            f"  read it from {', '.join(collection.racks)} alone: "
            f"{format_size(sum(collection.read_bytes.values()))} "
            f"from {counted(len(collection.read_bytes), 'node')}"
        )
        node = rack = None
        if bucket["nodes_survived"]:
            node = wipe_and_repair(client, victim["node"], digest)
            tell(f"  wiped node {victim['node']}, and {_describe(node)}")
        if bucket["racks_survived"]:
            client.fail(victim["rack"], "kill")
            read_back(client, digest)
            tell(f"  killed rack {victim['rack']}, and read the file back identical")
            rack = wipe_and_repair(client, victim["rack"], digest)
            tell(f"  wiped rack {victim['rack']}, and {_describe(rack)}")
        return Outcome(code, bucket["overhead"], status["kernel"], node, rack, collection)


def collect(client: Client, digest: bytes) -> Collection:
    """Read from the fewest racks of which any hold enough."""
    (bucket,) = client.buckets()
    racks = list(dict.fromkeys(node["rack"] for node in client.topology()["nodes"]))
    chosen = racks[bucket["racks_survived"] :]
    return Collection(chosen, client.read_bytes(read_back(client, digest, chosen)))


def wipe_and_repair(client: Client, target: str, digest: bytes) -> Repair:
    client.fail(target, "wipe")
    client.restore(target)
    with following(client, "repair"):
        done = client.repair()
    if not (done["rebuilt_bytes"] and client.status()["healthy"]):
        raise RackstoreError(f"the repair of {target} did not leave the store healthy")
    read_back(client, digest)
    return Repair(*(done[field.name] for field in fields(Repair)))


def read_back(client: Client, digest: bytes, read_from: Sequence[str] | None = None) -> Download:
    read = hashlib.sha256()
    with client.download(BUCKET, KEY, read_from=read_from) as download:
        for piece in download:
            read.update(piece)
    if read.digest() != digest:
        raise RackstoreError("what was read back differs from the file")
    return download


def _describe(repair: Repair) -> str:
    return (
        f"rebuilt {format_size(repair.rebuilt_bytes)} in {repair.seconds:.1f} s "
        f"with {format_size(repair.cross_rack_bytes)} across racks"
    )
