"""Topologies as people give them: a name such as `4x4` or `3x3x2`, or a TOML file.

    [[racks]]
    id = "r1"
    nodes = 4                # r1n1 to r1n4

    [[racks]]
    id = "r2"
    cluster = "c1"           # may be left out, by all racks or by none
    nodes = ["a", { id = "b", url = "http://b:9100", keeper = "http://b:9101", weight = 2 }]

Keys and ids are read in any letter case, and kept in lower case.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from services.config.text_file import known_keys, parse_toml, read_text
from services.config.topology import Node, Topology
from services.errors import SetupError

VERSION = 1
MAX_NODES = 10_000
MAX_WEIGHT = 1_000_000
RESERVED_ID = "coordinator"
"""A host name and a log's name beside the nodes'."""

_NAME = re.compile(r"[0-9]{1,9}( *[x×] *[0-9]{1,9}){1,2}")
_ID = re.compile(r"[a-z]([a-z0-9-]{0,61}[a-z0-9])?")
_URL = re.compile(r"https?://([a-z0-9._-]{1,253}|\[[0-9a-f:.]{2,45}\])(:(?P<port>[0-9]{1,5}))?")


def load_topology(name_or_path: str) -> Topology:
    """RACKSxNODES, CLUSTERSxRACKSxNODES, or else the path of a file."""
    name = name_or_path.strip().lower()
    if not _NAME.fullmatch(name):
        if not Path(name_or_path).exists():
            raise SetupError(
                f"the topology {name_or_path!r} is neither a file nor a name such as 4x4 or 3x3x2"
            )
        return read_topology(Path(name_or_path))
    clusters, racks, nodes = [1, *map(int, re.findall("[0-9]+", name))][-3:]
    _check_count(clusters * racks * nodes)
    return from_shape([[nodes] * racks] * clusters)


def from_shape(shape: Sequence[Sequence[int]]) -> Topology:
    """From the nodes of each rack of each cluster, with ids such as c1, r1 and r1n1."""
    racks = [(f"c{c}", count) for c, counts in enumerate(shape, 1) for count in counts]
    _check_count(sum(count for _, count in racks))
    return checked_topology(
        Node(f"r{r}n{n}", f"r{r}", cluster)
        for r, (cluster, count) in enumerate(racks, 1)
        for n in range(1, count + 1)
    )


def read_topology(path: Path) -> Topology:
    text = read_text(path)
    try:
        return parse_topology(text)
    except SetupError as error:
        raise SetupError(f"{path}: {error}") from None


def parse_topology(text: str) -> Topology:
    document = known_keys(parse_toml(text), ("version", "racks"), "a topology")
    if document.get("version", VERSION) != VERSION:
        raise SetupError(f"this release reads topologies of version {VERSION} only")
    entries = document.get("racks")
    if not isinstance(entries, list):
        raise SetupError("a topology needs a [[racks]] table for each rack")
    nodes: list[Node] = []
    seen: set[str] = set()
    with_cluster = 0
    for number, entry in enumerate(entries, 1):
        table = known_keys(entry, ("id", "cluster", "nodes"), f"rack number {number}")
        rack = _text(table.get("id", f"r{number}"), f"the id of rack number {number}")
        if rack in seen:
            raise SetupError(f"the rack {rack[:64]!r} is listed twice")
        seen.add(rack)
        with_cluster += "cluster" in table
        cluster = _text(table.get("cluster", "c1"), f"the cluster of rack number {number}")
        nodes += _read_nodes(table.get("nodes"), checked_id(rack), cluster)
        _check_count(len(nodes))
    if 0 < with_cluster < len(entries):
        raise SetupError("either every rack names its cluster, or none does")
    return checked_topology(nodes)


def format_topology(topology: Topology) -> str:
    """The text that `parse_topology` reads back as the same racks and nodes."""
    parts = [f"version = {VERSION}\n"]
    for rack, nodes in topology.racks.items():
        parts.append("[[racks]]\n" + tomli_w.dumps({"id": rack, "cluster": nodes[0].cluster}))
        if nodes == _numbered(len(nodes), rack, nodes[0].cluster):
            parts[-1] += f"nodes = {len(nodes)}\n"
            continue
        for node in nodes:
            fields = {"id": node.id, "url": node.url, "keeper": node.keeper, "weight": node.weight}
            given = {key: value for key, value in fields.items() if value}
            parts.append("[[racks.nodes]]\n" + tomli_w.dumps(given))
    return "\n".join(parts)


def checked_topology(nodes: Iterable[Node]) -> Topology:
    """A topology of these nodes, if they meet every condition on ids, URLs and weights."""
    topology = Topology(tuple(nodes))
    _check_count(len(topology.nodes))
    levels: dict[str, str] = {}
    cluster_of: dict[str, str] = {}
    node_at: dict[str, str] = {}
    for node in topology.nodes:
        if levels.get(node.id) == "node":
            raise SetupError(f"two nodes have the id {node.id}")
        for level, name in (("cluster", node.cluster), ("rack", node.rack), ("node", node.id)):
            if levels.setdefault(checked_id(name), level) != level:
                raise SetupError(f"{name} is the id of both a {levels[name]} and a {level}")
        if cluster_of.setdefault(node.rack, node.cluster) != node.cluster:
            raise SetupError(
                f"rack {node.rack} is in two clusters, {cluster_of[node.rack]} and {node.cluster}"
            )
        _check_details(node)
        if node.url and node_at.setdefault(node.url, node.id) != node.id:
            raise SetupError(f"nodes {node_at[node.url]} and {node.id} have the same url")
    return topology


def checked_id(name: str) -> str:
    if not _ID.fullmatch(name):
        raise SetupError(
            f"{name[:70]!r} cannot be an id: an id is up to 63 lower-case letters, digits and "
            "inner hyphens, and begins with a letter"
        )
    if name == RESERVED_ID:
        raise SetupError(f"the id {RESERVED_ID} is reserved")
    return name


def merged(current: Topology, more: Topology) -> Topology:
    """`current` with its nodes' details from `more`, then the new nodes. No node may move."""
    by_id = {node.id: node for node in current.nodes}
    for node in more.nodes:
        known = by_id.get(node.id, node)
        if (known.rack, known.cluster) != (node.rack, node.cluster):
            raise SetupError(
                f"the topology puts node {node.id} in {node.cluster}/{node.rack}, "
                f"but the store has it in {known.cluster}/{known.rack}; nodes cannot move"
            )
        by_id[node.id] = node
    return checked_topology(by_id.values())


def extended(current: Topology, wanted: Topology) -> Topology:
    """As `merged`, where `wanted` is meant to be the whole: it must have every present node."""
    kept = {node.id for node in wanted.nodes}
    if lacking := [node.id for node in current.nodes if node.id not in kept]:
        raise SetupError(f"the topology lacks the store's node {lacking[0]}; it may only add nodes")
    return merged(current, wanted)


def without_urls(topology: Topology) -> Topology:
    return Topology(tuple(replace(node, url="", keeper="") for node in topology.nodes))


def _read_nodes(given: object, rack: str, cluster: str) -> list[Node]:
    if type(given) is int and given > 0:
        _check_count(given)
        return _numbered(given, rack, cluster)
    if not isinstance(given, list) or not given:
        raise SetupError(f"rack {rack} needs nodes: a number above 0, unquoted, or a list")
    nodes = []
    for number, entry in enumerate(given, 1):
        where = f"node number {number} of rack {rack}"
        entry = {"id": entry} if isinstance(entry, str) else entry
        table: dict[str, Any] = known_keys(entry, ("id", "url", "keeper", "weight"), where)
        name = _text(table.get("id", f"{rack}n{number}"), f"the id of {where}")
        url, keeper = (
            _text(table.get(key, ""), f"the {key} of {where}").rstrip("/")
            for key in ("url", "keeper")
        )
        weight = table.get("weight", 1.0)
        if type(weight) not in (int, float):
            raise SetupError(f"the weight of {where} must be a number")
        nodes.append(Node(name, rack, cluster, url, keeper, weight))
    return nodes


def _numbered(count: int, rack: str, cluster: str) -> list[Node]:
    return [Node(f"{rack}n{number}", rack, cluster) for number in range(1, count + 1)]


def _text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise SetupError(f"{what} must be text in quotes")
    return value.strip().lower()


def _check_details(node: Node) -> None:
    if not 0 < node.weight <= MAX_WEIGHT:
        raise SetupError(f"the weight of node {node.id} must be above 0 and at most {MAX_WEIGHT}")
    for key, url in (("url", node.url), ("keeper", node.keeper)):
        match = _URL.fullmatch(url)
        if url and not (match and 0 < int(match["port"] or 80) < 65536):
            raise SetupError(
                f"the {key} of node {node.id} must be http://HOST:PORT or https://HOST:PORT"
            )


def _check_count(nodes: int) -> None:
    if nodes < 1:
        raise SetupError("a topology needs at least one node")
    if nodes > MAX_NODES:
        raise SetupError(f"the topology has more than the limit of {MAX_NODES} nodes")
