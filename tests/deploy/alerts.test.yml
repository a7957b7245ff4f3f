# For `promtool test rules`. Each alert has series that must fire it, and series that must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy worker raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker"}', values: 1x90}
      - {series: 'up{job="another"}', values: 0x90}
      - {series: gnd_healthy, values: 1x90}
      - {series: gnd_ready, values: 1x90}
      - {series: gnd_transaction_failures_total, values: 0x85 1x5}
      - {series: gnd_checkpoint_failing, values: 0x88 1 1}
      - {series: 'gnd_consumer_lag{partition="0"}', values: 100000-1000x90}
      - {series: 'gnd_consumer_lag{partition="1"}', values: 0+1x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="5.0"}', values: 0+999x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="10.0"}', values: 0+1000x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="+Inf"}', values: 0+1000x90}
      - {series: gnd_batch_duration_seconds_count, values: 0+60x90}
      - {series: gnd_waiting_seconds, values: 0x85 60+60x4}
      - {series: gnd_open_transaction_seconds, values: 0x88 30 90}
      - {series: gnd_dead_letters_total, values: 7x90}
      # The network moves to another worker.
      - {series: 'gnd_cost{network="n",instance="a"}', values: 5x30 stale}
      - {series: 'gnd_cost{network="n",instance="b"}', values: _x31 5x60}
      - {series: 'gnd_requests_total{network="n",status="assigned"}', values: 0+100x90}
      - {series: 'gnd_rejections_total{network="n",code="unreachable"}', values: 0+4x90}
      - {series: 'gnd_certified_ratio{network="n"}', values: 1.5x90}
      - {series: 'gnd_guard_interventions_total{network="n"}', values: 0+10x90}
      - {series: 'gnd_resources{network="n",state="down"}', values: 0x90}
      - {series: 'gnd_unsafe_failures{network="n"}', values: 0x90}
      - {series: 'gnd_resources{network="n",state="dark"}', values: 9x90}
      # A duplex link, with half of its load each way.
      - {series: 'gnd_peak_utilisation{network="n"}', values: 0.8x90}
      - {series: 'gnd_resource_load{network="n",resource="L1"}', values: 160x90}
      - {series: 'gnd_resource_capacity{network="n",resource="L1"}', values: 100x90}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 90m, exp_samples: []}

  - name: every trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker"}', values: 0x90}
      - {series: 'gnd_healthy{instance="a"}', values: 0x90}
      - {series: 'gnd_ready{instance="a"}', values: 0x90}
      - {series: 'gnd_healthy{instance="b"}', values: 1x90}
      - {series: 'gnd_ready{instance="b"}', values: 0x90}
      - {series: gnd_transaction_failures_total, values: 0+1x90}
      - {series: gnd_checkpoint_failing, values: 1x90}
      - {series: gnd_consumer_lag, values: 0+100x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="5.0"}', values: 0+900x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="10.0"}', values: 0+1000x90}
      - {series: 'gnd_end_to_end_latency_seconds_bucket{le="+Inf"}', values: 0+1000x90}
      - {series: gnd_open_transaction_seconds, values: 0x85 60+60x4}
      - {series: gnd_dead_letters_total, values: 0x85 1x5}
      - {series: 'gnd_cost{network="n",instance="a"}', values: 5x30 stale}
      - {series: 'gnd_requests_total{network="n",status="assigned"}', values: 0+90x90}
      - {series: 'gnd_requests_total{network="n",status="rejected"}', values: 0+10x90}
      - {series: 'gnd_rejections_total{network="n",code="unreachable"}', values: 0+10x90}
      - {series: 'gnd_certified_ratio{network="n"}', values: 3x90}
      - {series: 'gnd_guard_interventions_total{network="n"}', values: 0+30x90}
      - {series: 'gnd_resources{network="n",state="down"}', values: 1x90}
      - {series: 'gnd_unsafe_failures', values: 2x90}
      - {series: 'gnd_resource_load{network="n",resource="L1"}', values: 95x90}
      - {series: 'gnd_resource_capacity{network="n",resource="L1"}', values: 100x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - {labels: '{alertname="GndWorkerDown"}', value: 1}
          - {labels: '{alertname="GndWorkerUnhealthy"}', value: 1}
          - {labels: '{alertname="GndWorkerNotReady"}', value: 1}
          - {labels: '{alertname="GndCommitsFailing"}', value: 1}
          - {labels: '{alertname="GndCheckpointFailing"}', value: 1}
          - {labels: '{alertname="GndRequestsWaiting"}', value: 1}
          - {labels: '{alertname="GndSenderTransactionOpen"}', value: 1}
          - {labels: '{alertname="GndLagGrowing"}', value: 1}
          - {labels: '{alertname="GndRepliesSlow"}', value: 1}
          - {labels: '{alertname="GndDeadLetters"}', value: 1}
          - {labels: '{alertname="GndNetworkUnserved"}', value: 1}
          - {labels: '{alertname="GndManyRejections"}', value: 1}
          - {labels: '{alertname="GndCostFarFromBound"}', value: 1}
          - {labels: '{alertname="GndPlanOverruled"}', value: 1}
          - {labels: '{alertname="GndLinksDown"}', value: 1}
          - {labels: '{alertname="GndUnsafeFailures"}', value: 1}
          - {labels: '{alertname="GndNearCapacity"}', value: 1}

  - name: production's pods are gone for over six hours, while staging serves a network of the same name
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker",namespace="live",instance="a"}', values: 1x10 stale}
      - {series: 'gnd_cost{job="gnd-worker",namespace="live",instance="a",network="n"}', values: 5x10 stale}
      - {series: 'up{job="gnd-worker",namespace="live",instance="b"}', values: _x400 1x10}
      - {series: 'gnd_cost{job="gnd-worker",namespace="live",instance="b",network="n"}', values: _x400 5x10}
      - {series: 'up{job="gnd-worker",namespace="staging",instance="c"}', values: 1x410}
      - {series: 'gnd_cost{job="gnd-worker",namespace="staging",instance="c",network="n"}', values: 5x410}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 10m, exp_samples: []}
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 14m
        exp_samples: &outage
          - {labels: '{alertname="GndWorkerDown",job="gnd-worker",namespace="live"}', value: 1}
          - {labels: '{alertname="GndNetworkUnserved",job="gnd-worker",namespace="live",network="n"}', value: 1}
      - {expr: *firing, eval_time: 399m, exp_samples: *outage}
      - {expr: ALERTS, eval_time: 401m, exp_samples: []}

  - name: a worker that is scaled away, and one that is marked as retired, raise nothing
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker",instance="a"}', values: 1x30}
      - {series: 'up{job="gnd-worker",instance="b"}', values: 1x10 stale}
      - {series: 'up{job="gnd-worker",namespace="RETIRED"}', values: 1x10 stale}
      - {series: 'gnd_cost{network="RETIRED"}', values: 1x10 stale}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: Prometheus has never found a worker
    interval: 1m
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: [{labels: '{alertname="GndWorkerDown",job="gnd-worker"}', value: 1}]

  - name: staging's traffic does not dilute production's rejections or overruled plan
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker"}', values: 1x60}
      - {series: 'gnd_requests_total{namespace="live",network="n",status="assigned"}', values: 0+10x60}
      - {series: 'gnd_rejections_total{namespace="live",network="n"}', values: 0+5x60}
      - {series: 'gnd_guard_interventions_total{namespace="live",network="n"}', values: 0+5x60}
      - {series: 'gnd_requests_total{namespace="staging",network="n",status="assigned"}', values: 0+9000x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="GndManyRejections",namespace="live",network="n"}', value: 1}
          - {labels: '{alertname="GndPlanOverruled",namespace="live",network="n"}', value: 1}

  - name: a few requests wait with no commit, and a small link is full
    interval: 1m
    input_series:
      - {series: 'up{job="gnd-worker"}', values: 1x20}
      # A worker whose loop hangs, so that its own count stands still.
      - {series: 'gnd_consumer_lag{instance="hung",partition="0"}', values: 0x9 3x10}
      - {series: 'gnd_waiting_seconds{instance="hung",partition="0"}', values: 0x20}
      - {series: 'gnd_batch_duration_seconds_count{instance="hung"}', values: 7x20}
      # A worker that commits for one partition, and not for the other.
      - {series: 'gnd_consumer_lag{instance="busy",partition="1"}', values: 3x20}
      - {series: 'gnd_waiting_seconds{instance="busy",partition="1"}', values: 0x20}
      - {series: 'gnd_consumer_lag{instance="busy",partition="2"}', values: 0x9 3x10}
      - {series: 'gnd_waiting_seconds{instance="busy",partition="2"}', values: 0x9 30+60x10}
      - {series: 'gnd_batch_duration_seconds_count{instance="busy"}', values: 0+9x20}
      # A worker that has only just taken a partition over.
      - {series: 'gnd_consumer_lag{instance="new",partition="3"}', values: _x13 500 500 500 500}
      - {series: 'gnd_peak_utilisation{network="n"}', values: 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 13m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="GndRequestsWaiting",instance="hung",partition="0"}', value: 1}
          - {labels: '{alertname="GndRequestsWaiting",instance="busy",partition="2"}', value: 1}
          - {labels: '{alertname="GndNearCapacity",network="n"}', value: 1}
