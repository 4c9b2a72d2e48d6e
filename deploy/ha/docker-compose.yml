# Rackstore on 4 racks of 4 nodes, written by `rackstore compose --ha`.
#
#   docker compose up -d
#   docker compose exec coordinator-1 rackstore status
#   docker compose exec coordinator-1 rackstore-link                # signs in to the dashboard
#   eval "$(docker compose exec -T coordinator-1 rackstore-env)"    # for clients on this machine

x-container: &container
  image: "${RACKSTORE_IMAGE:-rackstore:local}"
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The name of a container that is down must fail quickly, and never be looked up outside.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-node: &node
  <<: *container
  command: >-
    rackstore node --dir /data --host 0.0.0.0 --port 9100
    --secrets /etc/rackstore/node/secrets.toml --allow-faults --keeper-port 9101
  restart: unless-stopped
  networks: [nodes]
  depends_on:
    setup: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, rackstore-health, "9100"]
    interval: 20s
    timeout: 10s
    start_period: 2m

x-coordinator: &coordinator
  <<: *container
  restart: unless-stopped
  environment:
    PUBLISHED_PORT: "${RACKSTORE_PORT:-9000}"
    RACKSTORE_GRACE: "${RACKSTORE_GRACE:-}"
    RACKSTORE_CONFIG: /etc/rackstore/coordinator/coordinator.toml
    RACKSTORE_DATABASE: postgresql://rackstore@postgres-1,postgres-2,postgres-3/rackstore
    PGPASSFILE: /etc/rackstore/database/pgpass
  networks: [front, nodes, database]
  depends_on:
    setup: {condition: service_completed_successfully}
    passwords: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, rackstore-health, "9000"]
    interval: 10s
    timeout: 10s
    start_period: 2m

x-ha: &ha
  <<: *container
  image: "${RACKSTORE_HA_IMAGE:-rackstore-ha:local}"
  pull_policy: never

x-postgres: &postgres
  <<: *ha
  command: rackstore-patroni
  restart: unless-stopped
  stop_grace_period: 1m
  shm_size: 256m
  # Not ETCD3: patroni.yml says why.
  environment: {PATRONI_ETCD_HOSTS: "etcd-1:2379,etcd-2:2379,etcd-3:2379"}
  networks: [database, etcd]
  depends_on:
    passwords: {condition: service_completed_successfully}

x-etcd: &etcd
  <<: *ha
  restart: unless-stopped
  environment:
    ETCD_DATA_DIR: /data/etcd
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_INITIAL_CLUSTER:
      etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380,etcd-3=http://etcd-3:2380
    ETCD_INITIAL_CLUSTER_STATE: "${ETCD_STATE:-new}"
    ETCD_ENABLE_V2: "true"
    # A member that comes back from a partition leaves the leader in place.
    ETCD_PRE_VOTE: "true"
  networks: [etcd]
  depends_on:
    passwords: {condition: service_completed_successfully}

services:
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
    ports: ["127.0.0.1:${RACKSTORE_PORT:-9000}:9000"]
    networks: [front]
    depends_on:
      passwords: {condition: service_completed_successfully}

  coordinator-1:
    <<: *coordinator
    hostname: coordinator-1
    command: [rackstore, coordinator, --rack, "r1"]
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1", rackstore.settings: "370a2ca1059d"}
    volumes:
      - coordinator-1:/data
      - coordinator_settings:/etc/rackstore/coordinator:ro
      - database_password:/etc/rackstore/database:ro

  postgres-1:
    <<: *postgres
    hostname: postgres-1
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes:
      - postgres-1:/data
      - database_password:/etc/rackstore/database:ro
      - patroni_passwords:/etc/rackstore/patroni:ro

  etcd-1:
    <<: *etcd
    command: >-
      etcd --name etcd-1 --initial-advertise-peer-urls http://etcd-1:2380
      --advertise-client-urls http://etcd-1:2379
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes: ["etcd-1:/data"]

  coordinator-2:
    <<: *coordinator
    hostname: coordinator-2
    command: [rackstore, coordinator, --rack, "r2"]
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1", rackstore.settings: "370a2ca1059d"}
    volumes:
      - coordinator-2:/data
      - coordinator_settings:/etc/rackstore/coordinator:ro
      - database_password:/etc/rackstore/database:ro

  postgres-2:
    <<: *postgres
    hostname: postgres-2
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes:
      - postgres-2:/data
      - database_password:/etc/rackstore/database:ro
      - patroni_passwords:/etc/rackstore/patroni:ro

  etcd-2:
    <<: *etcd
    command: >-
      etcd --name etcd-2 --initial-advertise-peer-urls http://etcd-2:2380
      --advertise-client-urls http://etcd-2:2379
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes: ["etcd-2:/data"]

  coordinator-3:
    <<: *coordinator
    hostname: coordinator-3
    command: [rackstore, coordinator, --rack, "r3"]
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1", rackstore.settings: "370a2ca1059d"}
    volumes:
      - coordinator-3:/data
      - coordinator_settings:/etc/rackstore/coordinator:ro
      - database_password:/etc/rackstore/database:ro

  postgres-3:
    <<: *postgres
    hostname: postgres-3
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes:
      - postgres-3:/data
      - database_password:/etc/rackstore/database:ro
      - patroni_passwords:/etc/rackstore/patroni:ro

  etcd-3:
    <<: *etcd
    command: >-
      etcd --name etcd-3 --initial-advertise-peer-urls http://etcd-3:2380
      --advertise-client-urls http://etcd-3:2379
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes: ["etcd-3:/data"]

  # Runs before the others, and ends. The first time, it generates the database's passwords.
  passwords:
    <<: *ha
    build:
      context: "../../deploy/ha"
      args: [HA_BASE_IMAGE]
    command: rackstore-passwords
    network_mode: none
    volumes:
      - database_password:/etc/rackstore/database
      - patroni_passwords:/etc/rackstore/patroni

  "r1n1":
    <<: *node
    environment: {RACKSTORE_ID: "r1n1"}
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes: ["r1n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r1n2":
    <<: *node
    environment: {RACKSTORE_ID: "r1n2"}
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes: ["r1n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r1n3":
    <<: *node
    environment: {RACKSTORE_ID: "r1n3"}
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes: ["r1n3:/data", "node_settings:/etc/rackstore/node:ro"]

  "r1n4":
    <<: *node
    environment: {RACKSTORE_ID: "r1n4"}
    labels: {rackstore.rack: "r1", rackstore.cluster: "c1"}
    volumes: ["r1n4:/data", "node_settings:/etc/rackstore/node:ro"]

  "r2n1":
    <<: *node
    environment: {RACKSTORE_ID: "r2n1"}
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes: ["r2n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r2n2":
    <<: *node
    environment: {RACKSTORE_ID: "r2n2"}
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes: ["r2n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r2n3":
    <<: *node
    environment: {RACKSTORE_ID: "r2n3"}
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes: ["r2n3:/data", "node_settings:/etc/rackstore/node:ro"]

  "r2n4":
    <<: *node
    environment: {RACKSTORE_ID: "r2n4"}
    labels: {rackstore.rack: "r2", rackstore.cluster: "c1"}
    volumes: ["r2n4:/data", "node_settings:/etc/rackstore/node:ro"]

  "r3n1":
    <<: *node
    environment: {RACKSTORE_ID: "r3n1"}
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes: ["r3n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r3n2":
    <<: *node
    environment: {RACKSTORE_ID: "r3n2"}
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes: ["r3n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r3n3":
    <<: *node
    environment: {RACKSTORE_ID: "r3n3"}
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes: ["r3n3:/data", "node_settings:/etc/rackstore/node:ro"]

  "r3n4":
    <<: *node
    environment: {RACKSTORE_ID: "r3n4"}
    labels: {rackstore.rack: "r3", rackstore.cluster: "c1"}
    volumes: ["r3n4:/data", "node_settings:/etc/rackstore/node:ro"]

  "r4n1":
    <<: *node
    environment: {RACKSTORE_ID: "r4n1"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c1"}
    volumes: ["r4n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r4n2":
    <<: *node
    environment: {RACKSTORE_ID: "r4n2"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c1"}
    volumes: ["r4n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r4n3":
    <<: *node
    environment: {RACKSTORE_ID: "r4n3"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c1"}
    volumes: ["r4n3:/data", "node_settings:/etc/rackstore/node:ro"]

  "r4n4":
    <<: *node
    environment: {RACKSTORE_ID: "r4n4"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c1"}
    volumes: ["r4n4:/data", "node_settings:/etc/rackstore/node:ro"]

  # Runs before the others, and ends. The first time, it generates the store's secrets.
  # Its output says how to sign in.
  setup:
    <<: *container
    build:
      context: "../.."
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    command: rackstore-setup
    network_mode: none
    volumes:
      - coordinator_settings:/etc/rackstore/coordinator
      - node_settings:/etc/rackstore/node
    environment:
      COORDINATOR: coordinator-1
      PUBLISHED_PORT: "${RACKSTORE_PORT:-9000}"
      SETTINGS: |-
        dir = "/data"
        host = "0.0.0.0"
        secrets = "secrets.toml"
        topology = "topology.toml"
        code = "clustered"
        allow_faults = true
        grace = "30s"
      TOPOLOGY: |-
        version = 1

        [[racks]]
        id = "r1"
        cluster = "c1"

        [[racks.nodes]]
        id = "r1n1"
        url = "http://r1n1:9100"
        keeper = "http://r1n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r1n2"
        url = "http://r1n2:9100"
        keeper = "http://r1n2:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r1n3"
        url = "http://r1n3:9100"
        keeper = "http://r1n3:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r1n4"
        url = "http://r1n4:9100"
        keeper = "http://r1n4:9101"
        weight = 1.0

        [[racks]]
        id = "r2"
        cluster = "c1"

        [[racks.nodes]]
        id = "r2n1"
        url = "http://r2n1:9100"
        keeper = "http://r2n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r2n2"
        url = "http://r2n2:9100"
        keeper = "http://r2n2:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r2n3"
        url = "http://r2n3:9100"
        keeper = "http://r2n3:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r2n4"
        url = "http://r2n4:9100"
        keeper = "http://r2n4:9101"
        weight = 1.0

        [[racks]]
        id = "r3"
        cluster = "c1"

        [[racks.nodes]]
        id = "r3n1"
        url = "http://r3n1:9100"
        keeper = "http://r3n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r3n2"
        url = "http://r3n2:9100"
        keeper = "http://r3n2:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r3n3"
        url = "http://r3n3:9100"
        keeper = "http://r3n3:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r3n4"
        url = "http://r3n4:9100"
        keeper = "http://r3n4:9101"
        weight = 1.0

        [[racks]]
        id = "r4"
        cluster = "c1"

        [[racks.nodes]]
        id = "r4n1"
        url = "http://r4n1:9100"
        keeper = "http://r4n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r4n2"
        url = "http://r4n2:9100"
        keeper = "http://r4n2:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r4n3"
        url = "http://r4n3:9100"
        keeper = "http://r4n3:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r4n4"
        url = "http://r4n4:9100"
        keeper = "http://r4n4:9101"
        weight = 1.0

networks:
  front: {}
  nodes: {internal: true}
  # The host gets no address in these two, and so cannot reach PostgreSQL, Patroni or etcd.
  database: &closed
    internal: true
    driver_opts: {com.docker.network.bridge.inhibit_ipv4: "true"}
  etcd: *closed

volumes:
  database_password: {}
  patroni_passwords: {}
  coordinator-1: {}
  coordinator-2: {}
  coordinator-3: {}
  postgres-1: {}
  postgres-2: {}
  postgres-3: {}
  etcd-1: {}
  etcd-2: {}
  etcd-3: {}
  coordinator_settings: {}
  node_settings: {}
  "r1n1": {}
  "r1n2": {}
  "r1n3": {}
  "r1n4": {}
  "r2n1": {}
  "r2n2": {}
  "r2n3": {}
  "r2n4": {}
  "r3n1": {}
  "r3n2": {}
  "r3n3": {}
  "r3n4": {}
  "r4n1": {}
  "r4n2": {}
  "r4n3": {}
  "r4n4": {}
