# The catalog in PostgreSQL, and a second coordinator. It goes over any file from
# `rackstore compose`, for a new store:
#
#   docker compose -f docker-compose.yml -f deploy/postgres.yml up -d

x-container: &container
  image: "${RACKSTORE_IMAGE:-rackstore:local}"
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-database: &database
  RACKSTORE_DATABASE: postgresql://rackstore@postgres/rackstore
  PGPASSFILE: /etc/rackstore/database/pgpass

services:
  coordinator:
    environment: *database
    networks: [front, nodes, database]
    volumes: ["database_password:/etc/rackstore/database:ro"]
    depends_on:
      postgres: {condition: service_healthy}

  coordinator-2:
    <<: *container
    command: rackstore coordinator --config /etc/rackstore/coordinator/coordinator.toml
    restart: unless-stopped
    environment:
      <<: *database
      PUBLISHED_PORT: "${RACKSTORE_PORT_2:-9001}"
      RACKSTORE_GRACE: "${RACKSTORE_GRACE:-}"
    ports: ["127.0.0.1:${RACKSTORE_PORT_2:-9001}:9000"]
    networks: [front, nodes, database]
    dns: [127.0.0.1]
    dns_search: ["."]
    dns_opt: ["timeout:1", "attempts:1"]
    volumes:
      - coordinator-2:/data
      - coordinator_settings:/etc/rackstore/coordinator:ro
      - database_password:/etc/rackstore/database:ro
    depends_on:
      coordinator: {condition: service_started}
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, rackstore-health, "9000"]
      interval: 10s
      timeout: 10s
      start_period: 2m

  postgres:
    image: "${POSTGRES_IMAGE:-postgres:17}"
    restart: unless-stopped
    environment:
      # The images for versions 17 and 18 keep their data in different places unless told.
      PGDATA: /data
      POSTGRES_USER: rackstore
      POSTGRES_DB: rackstore
      POSTGRES_PASSWORD_FILE: /etc/rackstore/database/password
    networks: [database]
    logging: *logging
    volumes:
      - postgres:/data
      - database_password:/etc/rackstore/database:ro
    depends_on:
      postgres-setup: {condition: service_completed_successfully}
    healthcheck:
      # Over TCP, since the server that initialises the database listens on a Unix socket only.
      test: [CMD, pg_isready, --quiet, --host, 127.0.0.1, --username, rackstore]
      interval: 5s
      timeout: 10s
      start_period: 2m

  postgres-setup:
    <<: *container
    command: rackstore-setup database
    network_mode: none
    volumes: ["database_password:/etc/rackstore/database"]
    depends_on:
      setup: {condition: service_completed_successfully}

networks:
  database: {internal: true}

volumes:
  coordinator-2: {}
  database_password: {}
  postgres: {}
