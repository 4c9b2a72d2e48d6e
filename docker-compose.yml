# Rackstore on 4 racks of 4 nodes, written by `rackstore compose`.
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
    labels: {rackstore.settings: "370a2ca1059d"}
    ports: ["127.0.0.1:${RACKSTORE_PORT:-9000}:9000"]
    networks: [front, nodes]
    volumes: ["coordinator:/data", "coordinator_settings:/etc/rackstore/coordinator:ro"]
    depends_on:
      setup: {condition: service_completed_successfully}
      "r1n1": {condition: service_started}
      "r1n2": {condition: service_started}
      "r1n3": {condition: service_started}
      "r1n4": {condition: service_started}
      "r2n1": {condition: service_started}
      "r2n2": {condition: service_started}
      "r2n3": {condition: service_started}
      "r2n4": {condition: service_started}
      "r3n1": {condition: service_started}
      "r3n2": {condition: service_started}
      "r3n3": {condition: service_started}
      "r3n4": {condition: service_started}
      "r4n1": {condition: service_started}
      "r4n2": {condition: service_started}
      "r4n3": {condition: service_started}
      "r4n4": {condition: service_started}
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
      context: "."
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

volumes:
  coordinator: {}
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
