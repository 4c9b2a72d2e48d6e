"""The topology as the catalog keeps it, and how it changes."""

from collections.abc import Iterable

from coordinator.catalog.rows import DRAINED, CounterRow, NodeRow
from coordinator.catalog.session import Session, Transaction
from coordinator.errors import Conflict
from services.config.topology import Node, Topology
from services.protocol.wire import Peer

ROSTER = "roster"
"""The counter that changes with the nodes table, so that others know to read it again."""


def survey_counter(node: str) -> str:
    """The counter that is set while it is not known which chunks a node's new disk has."""
    return f"survey:{node}"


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


def record_disk(tx: Transaction, node: str, disk: str) -> None:
    row = tx.get(NodeRow, node)
    if row and row.disk != disk:
        save_nodes(tx, [row._replace(disk=disk)])
        if row.disk:
            tx.put(CounterRow(survey_counter(node), tx.new_id()))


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
