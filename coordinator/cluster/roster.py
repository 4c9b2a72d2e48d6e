"""The topology as the catalog keeps it, and how it changes."""

from collections.abc import Iterable

from coordinator.catalog.rows import DRAINED, CounterRow, NodeRow, SurveyRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Conflict
from services.config.topology import Node, Topology
from services.protocol.wire import Peer, Report

ROSTER = "roster"
"""The counter that changes with the nodes table, so that others know to read it again."""


def read_roster(session: Session) -> list[NodeRow]:
    return sorted(session.rows(NodeRow), key=lambda row: row.position)


def save_nodes(tx: Transaction, rows: Iterable[NodeRow]) -> None:
    if rows := list(rows):
        tx.put(*rows)
        tx.put(CounterRow(ROSTER, tx.new_id()))


def with_topology(roster: list[NodeRow], topology: Topology) -> list[NodeRow]:
    """The roster with the topology's new nodes added and its addresses and weights taken over."""
    rows = {row.id: row for row in roster}
    for node in topology.nodes:
        row = rows.get(node.id) or NodeRow(node.id, node.rack, node.cluster, "", "", 1, len(rows))
        if (row.rack, row.cluster) != (node.rack, node.cluster):
            raise Conflict(
                f"node {node.id} is in rack {row.rack} of cluster {row.cluster}; "
                "to move it, drain it and add it under a new id"
            )
        if not (node.url or row.url):
            raise Conflict(f"node {node.id} has no url")
        rows[node.id] = row._replace(
            url=node.url or row.url, keeper=node.keeper, weight=float(node.weight)
        )
    _require_distinct(rows.values())
    return list(rows.values())


def merge_topology(tx: Transaction, topology: Topology) -> None:
    roster = read_roster(tx)
    known = set(roster)
    save_nodes(tx, [row for row in with_topology(roster, topology) if row not in known])


def record_run(tx: Transaction, node: str, report: Report) -> None:
    """A node has a new disk or has restarted. Unless its folder is just as its last known run
    left it, it may have gone back in time, and is surveyed."""
    row = tx.get(NodeRow, node)
    if row is None or (row.disk, row.boot) == (report.disk, report.boot):
        return
    tx.put(row._replace(disk=report.disk, boot=report.boot))
    resumed = row.disk == report.disk and report.resumes and report.resumes == row.boot
    if row.disk and not resumed:
        ask_for_survey(tx, node)


def ask_for_survey(tx: Transaction, node: str, segment: int = 0) -> None:
    """Of the node's chunks from this segment on. One that is under way goes back that far."""
    old = tx.get(SurveyRow, node)
    asked = SurveyRow(
        node, old.asked + 1 if old else 0, min(segment, old.segment) if old else segment
    )
    tx.put(asked)


def as_topology(rows: Iterable[NodeRow]) -> Topology:
    return Topology(tuple(Node(r.id, r.rack, r.cluster, r.url, r.keeper, r.weight) for r in rows))


def as_peers(nodes: Iterable[NodeRow | Node]) -> list[Peer]:
    return [Peer(node.id, node.url, node.rack, node.cluster) for node in nodes]


def _require_distinct(rows: Iterable[NodeRow]) -> None:
    meanings: dict[str, str] = {}
    urls: dict[str, str] = {}
    for row in rows:
        if row.role != DRAINED and urls.setdefault(row.url, row.id) != row.id:
            raise Conflict(f"nodes {urls[row.url]} and {row.id} cannot both be at {row.url}")
        for name, meaning in (
            (row.id, f"the node {row.id}"),
            (row.rack, f"a rack {row.rack} of cluster {row.cluster}"),
            (row.cluster, f"the cluster {row.cluster}"),
        ):
            if meanings.setdefault(name.lower(), meaning) != meaning:
                raise Conflict(f"{name} cannot be both {meanings[name.lower()]} and {meaning}")
