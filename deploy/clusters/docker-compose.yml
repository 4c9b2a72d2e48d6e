# Rackstore on 3 clusters of 3 racks of 2 nodes, written by `rackstore compose`.
#
#   docker compose up -d
#   docker compose exec coordinator rackstore status
#   docker compose exec coordinator rackstore-link                # signs in to the dashboard
#   eval "$(docker compose exec -T coordinator rackstore-env)"    # for clients on this machine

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

services:
  coordinator:
    <<: *container
    command: rackstore coordinator --config /etc/rackstore/coordinator/coordinator.toml
    restart: unless-stopped
    environment:
      PUBLISHED_PORT: "${RACKSTORE_PORT:-9000}"
      RACKSTORE_GRACE: "${RACKSTORE_GRACE:-}"
    # With other settings the digest changes, and `up` starts the coordinator afresh.
    labels: {rackstore.settings: "fcb7dbe38adc"}
    ports: ["127.0.0.1:${RACKSTORE_PORT:-9000}:9000"]
    networks: [front, nodes]
    volumes: ["coordinator:/data", "coordinator_settings:/etc/rackstore/coordinator:ro"]
    depends_on:
      setup: {condition: service_completed_successfully}
      "r1n1": {condition: service_started}
      "r1n2": {condition: service_started}
      "r2n1": {condition: service_started}
      "r2n2": {condition: service_started}
      "r3n1": {condition: service_started}
      "r3n2": {condition: service_started}
      "r4n1": {condition: service_started}
      "r4n2": {condition: service_started}
      "r5n1": {condition: service_started}
      "r5n2": {condition: service_started}
      "r6n1": {condition: service_started}
      "r6n2": {condition: service_started}
      "r7n1": {condition: service_started}
      "r7n2": {condition: service_started}
      "r8n1": {condition: service_started}
      "r8n2": {condition: service_started}
      "r9n1": {condition: service_started}
      "r9n2": {condition: service_started}
    healthcheck:
      test: [CMD, rackstore-health, "9000"]
      interval: 10s
      timeout: 10s
      start_period: 2m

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

  "r4n1":
    <<: *node
    environment: {RACKSTORE_ID: "r4n1"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c2"}
    volumes: ["r4n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r4n2":
    <<: *node
    environment: {RACKSTORE_ID: "r4n2"}
    labels: {rackstore.rack: "r4", rackstore.cluster: "c2"}
    volumes: ["r4n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r5n1":
    <<: *node
    environment: {RACKSTORE_ID: "r5n1"}
    labels: {rackstore.rack: "r5", rackstore.cluster: "c2"}
    volumes: ["r5n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r5n2":
    <<: *node
    environment: {RACKSTORE_ID: "r5n2"}
    labels: {rackstore.rack: "r5", rackstore.cluster: "c2"}
    volumes: ["r5n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r6n1":
    <<: *node
    environment: {RACKSTORE_ID: "r6n1"}
    labels: {rackstore.rack: "r6", rackstore.cluster: "c2"}
    volumes: ["r6n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r6n2":
    <<: *node
    environment: {RACKSTORE_ID: "r6n2"}
    labels: {rackstore.rack: "r6", rackstore.cluster: "c2"}
    volumes: ["r6n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r7n1":
    <<: *node
    environment: {RACKSTORE_ID: "r7n1"}
    labels: {rackstore.rack: "r7", rackstore.cluster: "c3"}
    volumes: ["r7n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r7n2":
    <<: *node
    environment: {RACKSTORE_ID: "r7n2"}
    labels: {rackstore.rack: "r7", rackstore.cluster: "c3"}
    volumes: ["r7n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r8n1":
    <<: *node
    environment: {RACKSTORE_ID: "r8n1"}
    labels: {rackstore.rack: "r8", rackstore.cluster: "c3"}
    volumes: ["r8n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r8n2":
    <<: *node
    environment: {RACKSTORE_ID: "r8n2"}
    labels: {rackstore.rack: "r8", rackstore.cluster: "c3"}
    volumes: ["r8n2:/data", "node_settings:/etc/rackstore/node:ro"]

  "r9n1":
    <<: *node
    environment: {RACKSTORE_ID: "r9n1"}
    labels: {rackstore.rack: "r9", rackstore.cluster: "c3"}
    volumes: ["r9n1:/data", "node_settings:/etc/rackstore/node:ro"]

  "r9n2":
    <<: *node
    environment: {RACKSTORE_ID: "r9n2"}
    labels: {rackstore.rack: "r9", rackstore.cluster: "c3"}
    volumes: ["r9n2:/data", "node_settings:/etc/rackstore/node:ro"]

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
      COORDINATOR: coordinator
      PUBLISHED_PORT: "${RACKSTORE_PORT:-9000}"
      SETTINGS: |-
        dir = "/data"
        host = "0.0.0.0"
        secrets = "secrets.toml"
        topology = "topology.toml"
        code = "bfr-lrc"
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

        [[racks]]
        id = "r4"
        cluster = "c2"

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

        [[racks]]
        id = "r5"
        cluster = "c2"

        [[racks.nodes]]
        id = "r5n1"
        url = "http://r5n1:9100"
        keeper = "http://r5n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r5n2"
        url = "http://r5n2:9100"
        keeper = "http://r5n2:9101"
        weight = 1.0

        [[racks]]
        id = "r6"
        cluster = "c2"

        [[racks.nodes]]
        id = "r6n1"
        url = "http://r6n1:9100"
        keeper = "http://r6n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r6n2"
        url = "http://r6n2:9100"
        keeper = "http://r6n2:9101"
        weight = 1.0

        [[racks]]
        id = "r7"
        cluster = "c3"

        [[racks.nodes]]
        id = "r7n1"
        url = "http://r7n1:9100"
        keeper = "http://r7n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r7n2"
        url = "http://r7n2:9100"
        keeper = "http://r7n2:9101"
        weight = 1.0

        [[racks]]
        id = "r8"
        cluster = "c3"

        [[racks.nodes]]
        id = "r8n1"
        url = "http://r8n1:9100"
        keeper = "http://r8n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r8n2"
        url = "http://r8n2:9100"
        keeper = "http://r8n2:9101"
        weight = 1.0

        [[racks]]
        id = "r9"
        cluster = "c3"

        [[racks.nodes]]
        id = "r9n1"
        url = "http://r9n1:9100"
        keeper = "http://r9n1:9101"
        weight = 1.0

        [[racks.nodes]]
        id = "r9n2"
        url = "http://r9n2:9100"
        keeper = "http://r9n2:9101"
        weight = 1.0

networks:
  front: {}
  nodes: {internal: true}

volumes:
  coordinator: {}
  coordinator_settings: {}
  node_settings: {}
  "r1n1": {}
  "r1n2": {}
  "r2n1": {}
  "r2n2": {}
  "r3n1": {}
  "r3n2": {}
  "r4n1": {}
  "r4n2": {}
  "r5n1": {}
  "r5n2": {}
  "r6n1": {}
  "r6n2": {}
  "r7n1": {}
  "r7n2": {}
  "r8n1": {}
  "r8n2": {}
  "r9n1": {}
  "r9n2": {}
