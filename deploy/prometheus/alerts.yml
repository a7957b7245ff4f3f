# Every rule keeps `job` and `namespace`, so that one deployment cannot hide another's trouble.
groups:
  - name: gnd-worker
    rules:
      # Pods that are gone leave no series. So this rule remembers each deployment, by reading its
      # own last value. To forget one that you have removed, put its namespace in place of RETIRED.
      - record: job_namespace:gnd_workers:seen
        expr: >-
          group by (job, namespace) (
            up{job="gnd-worker"}
            or last_over_time(job_namespace:gnd_workers:seen{namespace!~"RETIRED"}[6h])
          )

      - alert: GndWorkerDown
        expr: >-
          up{job="gnd-worker"} == 0
          or (job_namespace:gnd_workers:seen unless on (job, namespace) up)
          or (absent(up{job="gnd-worker"}) unless on (job) job_namespace:gnd_workers:seen)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ with $labels.instance }}{{ . }} does not answer.{{ else }}Prometheus finds no worker.{{ end }}
          runbook: Check that its pod exists, then read the end of its log, which names the cause and the mend.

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

      # The second half needs no word from the worker's loop, and so also sees one that hangs.
      - alert: GndRequestsWaiting
        expr: >-
          gnd_waiting_seconds > 300
          or (
            gnd_consumer_lag > 0
            and min_over_time(gnd_consumer_lag[5m]) > 0
            and gnd_consumer_lag offset 5m
            unless on (job, namespace, instance) increase(gnd_batch_duration_seconds_count[5m]) > 0
          )
        labels: {severity: critical}
        annotations:
          summary: "Requests on partition {{ $labels.partition }} have waited five minutes with no commit."
          runbook: The worker's log says what it waits for, such as a quota, the schema registry or the broker.

      - alert: GndSenderTransactionOpen
        expr: gnd_open_transaction_seconds > 120
        labels: {severity: warning}
        annotations:
          summary: "A sender's open transaction hides the requests on partition {{ $labels.partition }}."
          runbook: Make that producer commit or abort; kafka-transactions.sh describe-producers finds it.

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
      # Remembers each network likewise. To forget one, put its name in place of RETIRED.
      - record: job_namespace_network:gnd_cost:seen
        expr: >-
          group by (job, namespace, network) (
            gnd_cost
            or last_over_time(job_namespace_network:gnd_cost:seen{network!~"RETIRED"}[6h])
          )

      - alert: GndNetworkUnserved
        expr: job_namespace_network:gnd_cost:seen unless on (job, namespace, network) gnd_cost
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker serves {{ $labels.network }}."
          runbook: Start a worker with its file, as requests wait in the topic; if you retired it, name it in alerts.yml.

      - alert: GndManyRejections
        expr: >-
          sum by (job, namespace, network) (rate(gnd_rejections_total[5m]))
          / sum by (job, namespace, network) (rate(gnd_requests_total[5m])) > 0.05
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
          sum by (job, namespace, network) (rate(gnd_guard_interventions_total[15m]))
          / sum by (job, namespace, network) (rate(gnd_requests_total{status="assigned"}[15m])) > 0.2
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

      - alert: GndUnsafeFailures
        expr: gnd_unsafe_failures > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One failure could drop requests of {{ $labels.network }}."
          runbook: The worker's /v1/networks/NAME/risks lists them. Mend what is down, or add capacity or a second way.

      # The second half is for workers that are not yet upgraded, and export no peak.
      - alert: GndNearCapacity
        expr: >-
          gnd_peak_utilisation > 0.9
          or (
            gnd_resource_load / gnd_resource_capacity > 0.9
            unless on (job, namespace, network) gnd_peak_utilisation
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A link or resource of {{ $labels.network }} is over 90% full."
          runbook: The network dashboard shows which. Raise its capacity or add a link, and restart; the loads are kept.
