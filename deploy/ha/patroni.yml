# PostgreSQL for Rackstore's catalog, in containers and on hosts alike. A member's name, addresses,
# folders and passwords come from PATRONI_* variables, or from a second file.
#
# Patroni must use etcd's second API (`etcd`), where the leader key is renewed by compare-and-swap.
# On the third (`etcd3`), Patroni 3.0.2 trusts its cache: a primary that comes back from a partition
# can write itself over its successor, and acknowledged commits are then lost.
scope: rackstore

bootstrap:
  # Read once, for a new database. From then on, `patronictl edit-config` changes them.
  dcs:
    # A silent primary is replaced after `ttl` seconds, which must be at least
    # loop_wait + 2 * retry_timeout. Later versions of Patroni raise it to 20.
    ttl: 12
    loop_wait: 2
    retry_timeout: 5
    # A commit is answered once a standby has synced it, and only that standby may take over.
    # Strict: with no standby left, commits wait rather than go on unprotected.
    synchronous_mode: true
    synchronous_mode_strict: true
    # A primary that has crashed is replaced at once, since its recovery may take long.
    master_start_timeout: 0
    postgresql:
      # A deposed primary that has commits which were never answered is copied from the new one.
      # Not by pg_rewind: if its source is lost midway, Patroni starts the half-rewritten folder.
      use_pg_rewind: false
      remove_data_directory_on_diverged_timelines: true
      parameters:
        # A silent standby holds up commits until it is dropped and the other takes its place.
        wal_sender_timeout: 5s
        wal_receiver_timeout: 5s
        wal_retrieve_retry_interval: 1s
        # The log that is kept for an absent standby must not fill the disk.
        max_slot_wal_keep_size: 8GB
        # Connections of a coordinator that has vanished are closed.
        tcp_keepalives_idle: 10
        tcp_keepalives_interval: 2
        tcp_keepalives_count: 5
        jit: "off"
  initdb: [data-checksums, encoding: UTF8, locale: C]
  post_bootstrap: rackstore-create-database /etc/rackstore/database/password

postgresql:
  authentication:
    superuser: {username: postgres}
    replication: {username: replicator}
  basebackup: {checkpoint: fast}
  parameters:
    password_encryption: scram-sha-256
    unix_socket_directories: ""
  pg_hba:
    - host rackstore rackstore all scram-sha-256
    - host replication replicator all scram-sha-256
    - host all postgres all scram-sha-256
