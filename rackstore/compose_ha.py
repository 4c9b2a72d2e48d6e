"""The parts of a compose file that leave no rack special: three coordinators, PostgreSQL under
Patroni, etcd and HAProxy. Their image and its configuration are under deploy/ha."""

from itertools import zip_longest

from services.config.topology import Node, Topology
from services.errors import SetupError

NUMBERS = (1, 2, 3)
_IN_RACKS = [f"{role}-{n}" for role in ("coordinator", "postgres", "etcd") for n in NUMBERS]
SERVICE_NAMES = ("haproxy", "passwords", *_IN_RACKS)
VOLUMES = ("database_password", "patroni_passwords", *_IN_RACKS)

ANCHORS = """\
x-coordinator: &coordinator
  <<: *container
  restart: unless-stopped
  environment:
    PUBLISHED_PORT: "${{RACKSTORE_PORT:-{port}}}"
    RACKSTORE_GRACE: "${{RACKSTORE_GRACE:-}}"
    RACKSTORE_CONFIG: /etc/rackstore/coordinator/coordinator.toml
    RACKSTORE_DATABASE: postgresql://rackstore@postgres-1,postgres-2,postgres-3/rackstore
    PGPASSFILE: /etc/rackstore/database/pgpass
  networks: [front, nodes, database]
  depends_on:
    setup: {{condition: service_completed_successfully}}
    passwords: {{condition: service_completed_successfully}}
  healthcheck:
    test: [CMD, rackstore-health, "9000"]
    interval: 10s
    timeout: 10s
    start_period: 2m

x-ha: &ha
  <<: *container
  image: "${{RACKSTORE_HA_IMAGE:-rackstore-ha:local}}"
  pull_policy: never

x-postgres: &postgres
  <<: *ha
  command: rackstore-patroni
  restart: unless-stopped
  stop_grace_period: 1m
  shm_size: 256m
  # Not ETCD3: patroni.yml says why.
  environment: {{PATRONI_ETCD_HOSTS: "etcd-1:2379,etcd-2:2379,etcd-3:2379"}}
  networks: [database, etcd]
  depends_on:
    passwords: {{condition: service_completed_successfully}}

x-etcd: &etcd
  <<: *ha
  restart: unless-stopped
  environment:
    ETCD_DATA_DIR: /data/etcd
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_INITIAL_CLUSTER:
      etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380,etcd-3=http://etcd-3:2380
    ETCD_INITIAL_CLUSTER_STATE: "${{ETCD_STATE:-new}}"
    ETCD_ENABLE_V2: "true"
    # A member that comes back from a partition leaves the leader in place.
    ETCD_PRE_VOTE: "true"
  networks: [etcd]
  depends_on:
    passwords: {{condition: service_completed_successfully}}

"""

SERVICES = """\
  # It keeps no state, and stands for whatever brings clients to the racks.
  haproxy:
    <<: *ha
    command: haproxy -db -f /etc/rackstore/haproxy.cfg
    restart: unless-stopped
    stop_signal: SIGINT
    environment:
      LISTEN: ":9000"
      COORDINATOR_1: coordinator-1
      COORDINATOR_2: coordinator-2
      COORDINATOR_3: coordinator-3
    ports: ["127.0.0.1:${{RACKSTORE_PORT:-{port}}}:9000"]
    networks: [front]
    depends_on:
      passwords: {{condition: service_completed_successfully}}

{racks}
  # Runs before the others, and ends. The first time, it generates the database's passwords.
  passwords:
    <<: *ha{build}
    command: rackstore-passwords
    network_mode: none
    volumes:
      - database_password:/etc/rackstore/database
      - patroni_passwords:/etc/rackstore/patroni
"""

RACK = """\
  coordinator-{number}:
    <<: *coordinator
    hostname: coordinator-{number}
    command: [rackstore, coordinator, --rack, {rack}]
    labels: {{rackstore.rack: {rack}, rackstore.cluster: {cluster}, rackstore.settings: "{digest}"}}
    volumes:
      - coordinator-{number}:/data
      - coordinator_settings:/etc/rackstore/coordinator:ro
      - database_password:/etc/rackstore/database:ro

  postgres-{number}:
    <<: *postgres
    hostname: postgres-{number}
    labels: {{rackstore.rack: {rack}, rackstore.cluster: {cluster}}}
    volumes:
      - postgres-{number}:/data
      - database_password:/etc/rackstore/database:ro
      - patroni_passwords:/etc/rackstore/patroni:ro

  etcd-{number}:
    <<: *etcd
    command: >-
      etcd --name etcd-{number} --initial-advertise-peer-urls http://etcd-{number}:2380
      --advertise-client-urls http://etcd-{number}:2379
    labels: {{rackstore.rack: {rack}, rackstore.cluster: {cluster}}}
    volumes: ["etcd-{number}:/data"]
"""

NETWORKS = """
  # The host gets no address in these two, and so cannot reach PostgreSQL, Patroni or etcd.
  database: &closed
    internal: true
    driver_opts: {com.docker.network.bridge.inhibit_ipv4: "true"}
  etcd: *closed"""


def three_racks(topology: Topology) -> list[Node]:
    """A node of each rack that gets a coordinator. They are in as many clusters as can be."""
    clusters: dict[str, dict[str, Node]] = {}
    for node in topology.nodes:
        clusters.setdefault(node.cluster, {}).setdefault(node.rack, node)
    in_turn = zip_longest(*(racks.values() for racks in clusters.values()))
    found = [node for turn in in_turn for node in turn if node]
    if len(found) < len(NUMBERS):
        raise SetupError(
            f"--ha needs 3 racks, so that any two are a majority; this topology has {len(found)}"
        )
    return found[: len(NUMBERS)]
