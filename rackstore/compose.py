"""A Docker Compose file for a topology, which Compose 1.29 and 2 both read.

The scripts that it runs are under deploy/bin. It is written as text, for people to read, and
whatever a user chose goes in through `_quoted` or `_block`.
"""

import json
import textwrap
from dataclasses import dataclass, replace
from hashlib import sha256

import tomli_w

from rackcodes.layout.shape import describe_shape
from rackstore import compose_ha as ha
from services.config.topology import Node, Topology
from services.config.topology_file import format_topology
from services.errors import SetupError

MAX_NODES = 256
"""The topology travels in one environment variable, which Linux limits to 128 KiB."""
NODE_PORT = 9100
KEEPER_PORT = 9101
DEMO_GRACE = "30s"
TAKEN_NAMES = ("setup", "coordinator-2", "postgres", "postgres-setup", "localhost")
"""A node's id is its service's name and host name. These have other uses."""


@dataclass(frozen=True, kw_only=True)
class Deployment:
    topology: Topology
    code: str
    allow_unsafe: bool = False
    allow_faults: bool = True
    port: int = 9000
    image: str | None = None
    """By default the image is built from `source`."""
    source: str = "."
    """The project's root, as seen from the file's folder."""
    ha: bool = False
    """Three coordinators on a replicated PostgreSQL, in place of one on SQLite."""


_FILE = """\
# Rackstore on {shape}, written by `rackstore compose{flag}`.
#
#   docker compose up -d
#   docker compose exec {coordinator} rackstore status
#   docker compose exec {coordinator} rackstore-link                # signs in to the dashboard
#   eval "$(docker compose exec -T {coordinator} rackstore-env)"    # for clients on this machine

x-container: &container
{image}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The name of a container that is down must fail quickly, and never be looked up outside.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]
  logging: {{driver: json-file, options: {{max-size: 10m, max-file: "3"}}}}

x-node: &node
  <<: *container
  command: >-
    rackstore node --dir /data --host 0.0.0.0 --port {node_port}
    --secrets /etc/rackstore/node/secrets.toml{node_faults}
  restart: unless-stopped
  networks: [nodes]
  depends_on:
    setup: {{condition: service_completed_successfully}}
  healthcheck:
    test: [CMD, rackstore-health, "{node_port}"]
    interval: 20s
    timeout: 10s
    start_period: 2m

{anchors}services:
{coordinators}
{nodes}
  # Runs before the others, and ends. The first time, it generates the store's secrets.
  # Its output says how to sign in.
  setup:
    <<: *container{build}
    command: rackstore-setup
    network_mode: none
    volumes:
      - coordinator_settings:/etc/rackstore/coordinator
      - node_settings:/etc/rackstore/node
    environment:
      COORDINATOR: {coordinator}
      PUBLISHED_PORT: "${{RACKSTORE_PORT:-{port}}}"
      SETTINGS: {settings}
      TOPOLOGY: {topology}

networks:
  front: {{}}
  nodes: {{internal: true}}{networks}

volumes:
{own_volumes}
  coordinator_settings: {{}}
  node_settings: {{}}
{volumes}
"""

_COORDINATOR = """\
  coordinator:
    <<: *container
    command: rackstore coordinator --config /etc/rackstore/coordinator/coordinator.toml
    restart: unless-stopped
    environment:
      PUBLISHED_PORT: "${{RACKSTORE_PORT:-{port}}}"
      RACKSTORE_GRACE: "${{RACKSTORE_GRACE:-}}"
    # With other settings the digest changes, and `up` starts the coordinator afresh.
    labels: {{rackstore.settings: "{digest}"}}
    ports: ["127.0.0.1:${{RACKSTORE_PORT:-{port}}}:9000"]
    networks: [front, nodes]
    volumes: ["coordinator:/data", "coordinator_settings:/etc/rackstore/coordinator:ro"]
    depends_on:
      setup: {{condition: service_completed_successfully}}
{started}
    healthcheck:
      test: [CMD, rackstore-health, "9000"]
      interval: 10s
      timeout: 10s
      start_period: 2m
"""

_NODE = """\
  {id}:
    <<: *node
    environment: {{RACKSTORE_ID: {id}}}
    labels: {{rackstore.rack: {rack}, rackstore.cluster: {cluster}}}
    volumes: [{volume}, "node_settings:/etc/rackstore/node:ro"]
"""

_BUILT_IMAGE = """\
  image: "${RACKSTORE_IMAGE:-rackstore:local}"
  pull_policy: never"""

_BUILD = """
    build:
      context: {source}
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]"""

_BUILD_HA = """
    build:
      context: {context}
      args: [HA_BASE_IMAGE]"""


def compose_file(deployment: Deployment) -> str:
    nodes, faults = deployment.topology.nodes, deployment.allow_faults
    _check(deployment.topology, TAKEN_NAMES + (ha.SERVICE_NAMES if deployment.ha else ()))
    topology = format_topology(Topology(tuple(_addressed(node, faults) for node in nodes)))
    settings = _settings(deployment)
    names = [_quoted(node.id) for node in nodes]
    image = deployment.image
    digest = sha256((settings + topology).encode()).hexdigest()[:12]
    return _FILE.format(
        **(_three_coordinators if deployment.ha else _one_coordinator)(deployment, digest),
        shape=describe_shape(deployment.topology.shape),
        image=_BUILT_IMAGE if image is None else f"  image: {_quoted(image)}",
        build=_BUILD.format(source=_quoted(deployment.source)) if image is None else "",
        port=deployment.port,
        node_port=NODE_PORT,
        node_faults=f" --allow-faults --keeper-port {KEEPER_PORT}" if faults else "",
        nodes="\n".join(map(_service, nodes)),
        settings=_block(settings),
        topology=_block(topology),
        volumes="\n".join(f"  {name}: {{}}" for name in names),
    )


def _one_coordinator(deployment: Deployment, digest: str) -> dict[str, str]:
    names = [_quoted(node.id) for node in deployment.topology.nodes]
    started = "\n".join(f"      {name}: {{condition: service_started}}" for name in names)
    return {
        "flag": "",
        "coordinator": "coordinator",
        "anchors": "",
        "coordinators": _COORDINATOR.format(port=deployment.port, digest=digest, started=started),
        "networks": "",
        "own_volumes": "  coordinator: {}",
    }


def _three_coordinators(deployment: Deployment, digest: str) -> dict[str, str]:
    racks = "\n".join(
        ha.RACK.format(number=n, rack=_quoted(at.rack), cluster=_quoted(at.cluster), digest=digest)
        for n, at in zip(ha.NUMBERS, ha.three_racks(deployment.topology), strict=True)
    )
    context = _quoted(f"{deployment.source}/deploy/ha")
    build = _BUILD_HA.format(context=context) if deployment.image is None else ""
    return {
        "flag": " --ha",
        "coordinator": "coordinator-1",
        "anchors": ha.ANCHORS.format(port=deployment.port),
        "coordinators": ha.SERVICES.format(port=deployment.port, racks=racks, build=build),
        "networks": ha.NETWORKS,
        "own_volumes": "\n".join(f"  {name}: {{}}" for name in ha.VOLUMES),
    }


def _check(topology: Topology, taken: tuple[str, ...]) -> None:
    if len(topology.nodes) > MAX_NODES:
        raise SetupError(
            f"a compose file has a container per node, and at most {MAX_NODES}; "
            f"this topology has {len(topology.nodes)} nodes"
        )
    for node in topology.nodes:
        if node.id in taken or node.id.startswith("x-"):
            raise SetupError(f"a compose file has another use for {node.id}; rename that node")


def _addressed(node: Node, kept: bool) -> Node:
    keeper = f"http://{node.id}:{KEEPER_PORT}" if kept else ""
    return replace(node, url=f"http://{node.id}:{NODE_PORT}", keeper=keeper)


def _settings(deployment: Deployment) -> str:
    settings: dict[str, object] = {
        "dir": "/data",
        "host": "0.0.0.0",
        "secrets": "secrets.toml",
        "topology": "topology.toml",
        "code": deployment.code,
    }
    if deployment.allow_unsafe:
        settings["allow_unsafe"] = True
    if deployment.allow_faults:
        settings.update(allow_faults=True, grace=DEMO_GRACE)
    return tomli_w.dumps(settings)


def _service(node: Node) -> str:
    return _NODE.format(
        id=_quoted(node.id),
        rack=_quoted(node.rack),
        cluster=_quoted(node.cluster),
        volume=_quoted(f"{node.id}:/data"),
    )


def _quoted(text: str) -> str:
    """Text to YAML, where `no` would be false, and to Compose, where `$HOME` would be a path."""
    return json.dumps(_literal(text), ensure_ascii=False)


def _block(text: str) -> str:
    lines = "\n".join(map(_literal, text.rstrip("\n").split("\n")))
    return "|-\n" + textwrap.indent(lines, " " * 8)


def _literal(line: str) -> str:
    if not line.isprintable():
        raise SetupError(f"{line[:80]!r} has a character that cannot go in a compose file")
    return line.replace("$", "$$")
