"""`grow`, `drain` and `recode`: changing a store while it serves."""

from dataclasses import asdict, fields
from itertools import count, islice
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rackstore.cli.location import bucket_named
from rackstore.cli.options import (
    AllowUnsafe,
    Bucket,
    Dir,
    Json,
    Target,
    code_spec,
    connect,
    require_urls,
)
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report
from rackstore.terminal.progress import following
from rackstore.units import format_size
from services.config.topology import Node, Topology

if TYPE_CHECKING:
    from rackstore.client import Client
    from rackstore.local.folder import StoreFolder


def grow(
    topology: Annotated[
        str | None, Argument(metavar="NAME|FILE", help="A topology that has the new nodes.")
    ] = None,
    rack: Annotated[
        str | None, Option(metavar="ID", help="A rack to add, or to add to, in a local store.")
    ] = None,
    nodes: Annotated[
        int | None,
        Option(min=1, max=1000, help="How many: one, or in a new rack as many as in the last."),
    ] = None,
    cluster: Annotated[str | None, Option(metavar="ID", help="The cluster of a new rack.")] = None,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Add nodes or racks to a running store."""
    from rackstore.discovery import local_dir
    from rackstore.local.folder import StoreFolder
    from services.config.topology_file import load_topology, merged

    if (topology is None) == (rack is None) or (topology and (nodes or cluster)):
        raise RackstoreError("give a topology, or else --rack with perhaps --nodes and --cluster")
    client, folder = connect(dir), StoreFolder(local_dir(dir))
    current = _topology_of(client)
    if topology is None:
        more = _more_nodes(current, (rack or "").strip().lower(), nodes, cluster)
    else:
        more = load_topology(topology)
    merged(current, more)
    if folder.running() and folder.read_env()["RACKSTORE_ENDPOINT"] == client.endpoint:
        more = _start_locally(folder, current.nodes[0].keeper, more)
    else:
        advice = "give each one in a file, or --dir for a local store"
        require_urls(more, topology or f"rack {rack}", advice)
    client.add_nodes(map(asdict, more.nodes))
    known = {node.id for node in current.nodes}
    added = [node.id for node in more.nodes if node.id not in known]
    report(as_json, {"nodes": added}, f"Added {', '.join(added) or 'no node: all are known'}.")


def drain(
    target: Target,
    undo: Annotated[bool, Option("--undo", help="Let it take data again.")] = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Move all data off a node, a rack or a cluster."""
    client, target = connect(dir), target.strip().lower()
    if undo:
        report(as_json, client.undo_drain(target), f"Data spreads to {target} again.")
        return
    with following(client, "drain"):
        done = client.drain(target)
    moved, rebuilt = format_size(done["moved_bytes"]), format_size(done["rebuilt_bytes"])
    line = f"Drained {target} in {done['seconds']:.1f} s: {moved} moved, {rebuilt} rebuilt."
    report(as_json, done, line)


def recode(
    bucket: Bucket,
    code: Annotated[str, Option("--code", metavar="CODE", help="The bucket's new code.")],
    allow_unsafe: AllowUnsafe = False,
    dir: Dir = None,
    as_json: Json = False,
) -> None:
    """Store a bucket's data under another code. If interrupted, run it again."""
    client, name = connect(dir), bucket_named(bucket)
    with following(client, "recode"):
        done = client.recode(name, code_spec(code), allow_unsafe)
    line = f"Recoded {format_size(done['recoded_bytes'])} of {name} in {done['seconds']:.1f} s."
    report(as_json, done, line)


def _topology_of(client: "Client") -> Topology:
    rows = client.topology()["nodes"]
    return Topology(tuple(Node(**{f.name: row[f.name] for f in fields(Node)}) for row in rows))


def _more_nodes(current: Topology, rack: str, wanted: int | None, cluster: str | None) -> Topology:
    from services.config.topology_file import checked_topology

    mates = current.racks.get(rack)
    model = mates or current.racks[current.nodes[-1].rack]
    if not (mates or cluster) and len(current.clusters) > 1:
        raise RackstoreError(f"the store has several clusters; give --cluster for {rack}")
    cluster = cluster.strip().lower() if cluster else model[0].cluster
    names = (f"{rack}n{number}" for number in count(1))
    free = (name for name in names if not current.within(name))
    chosen = islice(free, wanted or (1 if mates else len(model)))
    return checked_topology(Node(name, rack, cluster) for name in chosen)


def _start_locally(folder: "StoreFolder", keeper_url: str, more: Topology) -> Topology:
    """Have the keeper record and start the nodes. Returns all of the store's, with their URLs."""
    from rackstore.client.connection import Connection
    from services.config.topology_file import format_topology, parse_topology

    with Connection(keeper_url, folder.secrets().node_secret) as keeper:
        answer = keeper.request("POST", "/v1/grow", content=format_topology(more).encode())
    return parse_topology(answer.text)
