"""`status`, `repair`, `scrub`, `damaged` and `collect`."""

from typing import Any

from rackstore.cli.options import Dir, Json, connect
from rackstore.errors import RackstoreError
from rackstore.terminal.output import report, table
from rackstore.terminal.progress import following
from rackstore.units import counted, format_size


def status(dir: Dir = None, as_json: Json = False) -> None:
    """Show the nodes, the coordinators, the catalog, and whether every chunk is at home."""
    client = connect(dir)
    found = client.status()
    if as_json:
        if len({node["cluster"] for node in found["nodes"]}) > 1:
            found["clusters_survived"] = client.margin().get("clusters")
        report(as_json, found)
        return
    head = ("cluster", "rack", "node", "state", "used", "free", "")
    rows = [
        (
            *(node[name] for name in ("cluster", "rack", "id")),
            node["state"] + ("" if node["role"] == "active" else f", {node['role']}"),
            *(_size(node[name]) for name in ("used_bytes", "free_bytes")),
            node["detail"] or "",
        )
        for node in found["nodes"]
    ]
    lines = [*table([head, *rows], right=(4, 5)), "", *_coordinators(found), *_catalog(found)]
    report(as_json, found, *lines, _verdict(found), *_margin(client.margin()))


def repair(dir: Dir = None, as_json: Json = False) -> None:
    """Find what is missing and rebuild it, counting the traffic."""
    client = connect(dir)
    with following(client, "repair"):
        done = client.repair()
    report(as_json, done, *describe_repair(done))
    if count := done["unrecoverable_segments"]:
        raise RackstoreError(
            f"{counted(count, 'segment')} cannot be rebuilt from the nodes that are up; "
            "`rackstore damaged` names the objects"
        )
    if count := done["failed_segments"]:
        raise RackstoreError(
            f"the repair of {counted(count, 'segment')} failed; the coordinator's log says why"
        )


def scrub(dir: Dir = None, as_json: Json = False) -> None:
    """Verify every chunk. Bad ones are left for repair."""
    client = connect(dir)
    with following(client, "scrub"):
        done = client.scrub()
    lines = [f"Checked {counted(done['checked_chunks'], 'chunk')}: {done['bad_chunks']} bad."]
    if unreachable := done["unreachable_nodes"]:
        lines.append(f"Not checked in full, for want of an answer: {', '.join(unreachable)}.")
    if bad_rows := done.get("bad_rows"):
        lines.append(f"{counted(bad_rows, 'object')} with damaged rows. Next: rackstore damaged")
    report(as_json, done, *lines)


def damaged(dir: Dir = None, as_json: Json = False) -> None:
    """List the objects that cannot be read: those that wait for a node, and those that are gone."""
    found = connect(dir).damaged()
    rows = [
        (
            f"{entry['bucket']}/{entry['key']}",
            entry["state"],
            f"for {', '.join(entry['waiting_for'])}" if entry["waiting_for"] else entry["cause"],
        )
        for entry in found["objects"]
    ]
    report(as_json, found, *(table(rows) if rows else ["No object is known to be unreadable."]))


def collect(dir: Dir = None, as_json: Json = False) -> None:
    """Compact segments and give back the space of deleted data now."""
    client = connect(dir)
    with following(client, "compact"):
        done = client.collect()
    compacted, deleted = done["compacted_segments"], done["deleted_chunks"]
    line = f"Compacted {counted(compacted, 'segment')} and deleted {counted(deleted, 'chunk')}."
    report(as_json, done, line)


def describe_repair(done: Any) -> list[str]:
    rebuilt = done["rebuilt_bytes"]
    lines = [f"Moved {format_size(done['moved_bytes'])} home."] if done["moved_bytes"] else []
    if not rebuilt:
        return lines or ["Nothing was rebuilt."]
    rows = [
        (f"  {label}", format_size(done[name]), f"{done[name] / rebuilt:.2f} per rebuilt byte")
        for label, name in (
            ("inside racks", "in_rack_bytes"),
            ("across racks", "cross_rack_bytes"),
            ("across clusters", "cross_cluster_bytes"),
            ("read from disks", "disk_read_bytes"),
        )
    ]
    if relayed := done.get("coordinator_bytes"):
        lines.append(f"{format_size(relayed)} passed through the coordinator, to keep a secret.")
    first = f"Rebuilt {format_size(rebuilt)} in {done['seconds']:.1f} s."
    return [first, *table(rows, right=(1, 2)), *lines]


def _size(size_bytes: int | None) -> str:
    return "-" if size_bytes is None else format_size(size_bytes)


def _coordinators(found: Any) -> list[str]:
    rows = [
        (each["name"] or each["id"], each["rack"] or "-", each["state"], "leads" * each["leads"])
        for each in found.get("coordinators", ())
    ]
    return [*table([("coordinator", "rack", "state", ""), *rows]), ""] if rows else []


def _catalog(found: Any) -> list[str]:
    if (catalog := found.get("catalog")) is None:
        return []
    state = f"{catalog['state']} at commit {catalog['commit']}"
    if catalog["primary"] is None:
        return [f"Catalog: SQLite, {state}."]
    names = [
        each["name"] + " (synchronous)" * bool(each["synchronous"]) for each in catalog["standbys"]
    ]
    standbys = f"Standbys: {', '.join(names)}." if names else "It has no standby."
    if names and not catalog["synchronous"]:
        standbys += " Commits wait for none, so a failover can lose some."
    return [f"Catalog: PostgreSQL on {catalog['primary']}, {state}. {standbys}"]


def _verdict(found: Any) -> str:
    if found["healthy"]:
        return "Healthy: all nodes are up, and every chunk is at home."
    return f"Not healthy: {found['problem']}."


def _margin(margin: Any) -> list[str]:
    if not margin or margin["nodes"] is None:
        return []
    if unreadable := margin["unreadable_segments"]:
        return [f"{counted(unreadable, 'segment')} cannot be read. Next: rackstore damaged"]
    nodes, racks = counted(margin["nodes"], "more node"), counted(margin["racks"], "more rack")
    if (clusters := margin.get("clusters")) is None:
        return [f"The weakest data survives the loss of {nodes} or {racks}."]
    losses = f"{nodes}, {racks} or {counted(clusters, 'more cluster')}"
    return [f"The weakest data survives the loss of {losses}."]
