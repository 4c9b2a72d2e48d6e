# Alert rules for Rackstore. Give each store a job of its own whose name begins with `rackstore`,
# and scrape every coordinator directly. docs/operations.md explains the metrics.
#
# Coordinators report the same store, so most rules fold them into one alert for the job.
groups:
  - name: rackstore-data
    rules:
      - alert: RackstoreDataUnreadable
        expr: max by (job) (rackstore_unrecoverable_segments) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} segments have too few chunks within reach."
          action: Run `rackstore damaged`, and wipe or drain nothing that it waits for.

      - alert: RackstoreRowsDamaged
        expr: max by (job) (rackstore_damaged_rows) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} objects have damaged rows in the catalog."
          action: Run `rackstore damaged`.

      - alert: RackstoreRepairStalled
        expr: |
          max by (job) (rackstore_missing_chunks) > 0
          unless sum by (job) (increase(rackstore_rebuilt_bytes_total[10m])) > 0
        for: 20m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} chunks are missing, and none is being rebuilt."
          action: Run `rackstore repair`, and look for `not mended` in the leader's log.

      # A counter with labels appears with its first count, which `increase` cannot see.
      - alert: RackstoreChunksRotting
        expr: |
          count by (job) (
            increase(rackstore_bad_chunks_total{found_by!="survey"}[1h]) > 0
            or (
              rackstore_bad_chunks_total{found_by!="survey"}
              unless rackstore_bad_chunks_total offset 1h
            ) and on (job, instance) rackstore_healthy offset 1h
          )
        labels: {severity: warning}
        annotations:
          summary: Reads, scrubs or repairs have found bad chunks in the last hour.
          action: The log's `bad chunk` events name the node. Check its disk.

      # Twice the default of --scrub.
      - alert: RackstoreScrubOverdue
        expr: max by (job) (rackstore_unverified_seconds) > 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: Some chunks have not been verified for two weeks.
          action: Run `rackstore scrub`.

      - alert: RackstoreUnhealthy
        expr: min by (job) (rackstore_healthy) == 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: The store has not been healthy for six hours.
          action: The last lines of `rackstore status` say why.

  - name: rackstore-nodes
    rules:
      - alert: RackstoreNodeDown
        expr: max by (job, rack, node) (rackstore_member_up and rackstore_member_in_service == 1) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} does not answer."
          action: Bring it back within --grace, or its chunks are rebuilt elsewhere.

      - alert: RackstoreRackDown
        expr: max by (job, rack) (rackstore_member_up and rackstore_member_in_service == 1) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No node of rack {{ $labels.rack }} answers."
          action: "`rackstore status` says how many more losses the data survives."

      - alert: RackstoreNodeFilling
        expr: |
          min by (job, rack, node) (
            rackstore_member_free_bytes / (rackstore_member_free_bytes + rackstore_member_used_bytes)
            and rackstore_member_in_service == 1
          ) < 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node }} has less than a tenth of its space left."
          action: Delete data, or add nodes with `rackstore grow`.

      # Only if the nodes are scraped too.
      - alert: RackstoreDiskFailing
        expr: rackstore_node_disk_fault == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} cannot be relied on."
          action: "`rackstore status` has the error. Mend or replace the disk."

  - name: rackstore-service
    rules:
      - alert: RackstoreTargetDown
        expr: up{job=~"rackstore.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          action: Check its process, and the token from `rackstore metrics-token`.

      - alert: RackstoreDown
        expr: count by (job) (up{job=~"rackstore.*"}) unless on (job) rackstore_catalog_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No coordinator answers and reaches the catalog.
          action: Start a coordinator, or bring back its database.

      - alert: RackstoreNoLeader
        expr: sum by (job) (rackstore_leads) != 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} coordinators run the background work, and not one."
          action: Run `rackstore status`, and compare the coordinators' clocks.

      - alert: RackstoreStandbyLost
        expr: |
          max by (job) (rackstore_catalog_standbys)
          < max by (job) (max_over_time(rackstore_catalog_standbys[1d]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "PostgreSQL is down to {{ $value }} standbys."
          action: Look at `patronictl list`.

      - alert: RackstoreBackupBehind
        expr: |
          max by (job) (
            min_over_time(rackstore_unshipped_commits[10m]) > 0
            and delta(rackstore_unshipped_commits[10m]) > 1000
          )
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The catalog's backups in the store are falling behind.
          action: Look for errors in the leader's log, and for full nodes.

      - alert: RackstoreWritesRefused
        expr: sum by (job) (increase(rackstore_refused_writes_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Writes are refused for want of nodes.
          action: "`rackstore status` names those that are down or full."

      - alert: RackstoreRequestsFailing
        expr: |
          sum by (job) (rate(rackstore_requests_total{status=~"50[03]"}[5m]))
          / sum by (job) (rate(rackstore_requests_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 5% of requests get a 500 or 503.
          action: The coordinators log the cause of each.

      - alert: RackstoreWorkerFailing
        expr: sum by (job, worker) (increase(rackstore_worker_errors_total[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The background worker {{ $labels.worker }} keeps failing."
          action: The coordinator's log says why.

      - alert: RackstoreMemoryShort
        expr: rackstore_memory_waiters > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Requests keep waiting for memory on {{ $labels.instance }}."
          action: Raise --memory, or add a coordinator.
