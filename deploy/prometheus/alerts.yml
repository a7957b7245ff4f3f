groups:
  - name: gnd-worker
    rules:
      - alert: GndWorkerDown
        expr: up{job="gnd-worker"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: Read the end of its log; a worker that stops on purpose names the cause and the mend.

      - alert: GndWorkerUnhealthy
        expr: gnd_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot do its job."
          runbook: Its /healthz says why; mend the broker or the way to it, and the worker goes on by itself.

      - alert: GndWorkerNotReady
        expr: gnd_ready == 0 and gnd_healthy == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is still joining or restoring."
          runbook: Its /readyz says which; let a restore finish, and keep the state folder on a lasting volume.

      - alert: GndCommitsFailing
        expr: increase(gnd_transaction_failures_total[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Commits keep failing on {{ $labels.instance }}."
          runbook: Nothing is lost, but each failure costs a restore; its log has the broker's error.

      - alert: GndCheckpointFailing
        expr: gnd_checkpoint_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot checkpoint partition {{ $labels.partition }}."
          runbook: Free or enlarge the disk under the state folder; the journal keeps every decision meanwhile.

      - alert: GndLagGrowing
        expr: gnd_consumer_lag > 1000 and deriv(gnd_consumer_lag[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is falling behind."
          runbook: Add workers if this one holds several partitions, else use --client confluent or a faster core.

      - alert: GndRepliesSlow
        expr: histogram_quantile(0.99, rate(gnd_end_to_end_latency_seconds_bucket[5m])) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One reply in a hundred takes over 5 s on {{ $labels.instance }}."
          runbook: Look at lag and batch time; if both are low, check the producers' clocks.

      - alert: GndDeadLetters
        expr: increase(gnd_dead_letters_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} got messages with no readable id."
          runbook: Read the dead-letter topic, whose headers give the cause and origin, and mend the producer.

  - name: gnd-network
    rules:
      - alert: GndNetworkUnserved
        expr: count by (network) (max_over_time(gnd_cost[6h])) unless on (network) gnd_cost
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker serves {{ $labels.network }}."
          runbook: Start a worker with its file, as requests wait in the topic; silence this if you retired it.

      - alert: GndManyRejections
        expr: >-
          sum by (network) (rate(gnd_rejections_total[5m]))
          / sum by (network) (rate(gnd_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Over 5% of requests for {{ or $labels.network "unknown networks" }} are refused.'
          runbook: The worker dashboard shows the error codes, and each rejected reply says what to mend.

      - alert: GndCostFarFromBound
        expr: gnd_certified_ratio > 2
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.network }} may cost over twice the best possible."
          runbook: Record the traffic and run gnd compare, which shows whether a plan or another policy costs less.

      - alert: GndPlanOverruled
        expr: >-
          sum by (network) (rate(gnd_guard_interventions_total[15m]))
          / sum by (network) (rate(gnd_requests_total{status="assigned"}[15m])) > 0.2
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The guard replaces over 20% of the planned replies for {{ $labels.network }}."
          runbook: Run gnd plan on a fresh recording and restart with the new plan; the state is kept.

      - alert: GndLinksDown
        expr: gnd_resources{state="down"} > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.network }} has links down."
          runbook: The worker's page shows which; once one is mended, send a link request with "up" true.

      - alert: GndNearCapacity
        expr: gnd_resource_load / gnd_resource_capacity > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.resource }} in {{ $labels.network }} is over 90% full."
          runbook: Raise its capacity or add a link in the network file, and restart; the loads are kept.
