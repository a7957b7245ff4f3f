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
      - {series: gnd_dead_letters_total, values: 7x90}
      # The network moves to another worker.
      - {series: 'gnd_cost{network="n",instance="a"}', values: 5x30 stale}
      - {series: 'gnd_cost{network="n",instance="b"}', values: _x31 5x60}
      - {series: 'gnd_requests_total{network="n",status="assigned"}', values: 0+100x90}
      - {series: 'gnd_rejections_total{network="n",code="unreachable"}', values: 0+4x90}
      - {series: 'gnd_certified_ratio{network="n"}', values: 1.5x90}
      - {series: 'gnd_guard_interventions_total{network="n"}', values: 0+10x90}
      - {series: 'gnd_resources{network="n",state="down"}', values: 0x90}
      - {series: 'gnd_resources{network="n",state="dark"}', values: 9x90}
      - {series: 'gnd_resource_load{network="n",resource="L1"}', values: 80x90}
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
      - {series: gnd_dead_letters_total, values: 0x85 1x5}
      - {series: 'gnd_cost{network="n",instance="a"}', values: 5x30 stale}
      - {series: 'gnd_requests_total{network="n",status="assigned"}', values: 0+90x90}
      - {series: 'gnd_requests_total{network="n",status="rejected"}', values: 0+10x90}
      - {series: 'gnd_rejections_total{network="n",code="unreachable"}', values: 0+10x90}
      - {series: 'gnd_certified_ratio{network="n"}', values: 3x90}
      - {series: 'gnd_guard_interventions_total{network="n"}', values: 0+30x90}
      - {series: 'gnd_resources{network="n",state="down"}', values: 1x90}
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
          - {labels: '{alertname="GndLagGrowing"}', value: 1}
          - {labels: '{alertname="GndRepliesSlow"}', value: 1}
          - {labels: '{alertname="GndDeadLetters"}', value: 1}
          - {labels: '{alertname="GndNetworkUnserved"}', value: 1}
          - {labels: '{alertname="GndManyRejections"}', value: 1}
          - {labels: '{alertname="GndCostFarFromBound"}', value: 1}
          - {labels: '{alertname="GndPlanOverruled"}', value: 1}
          - {labels: '{alertname="GndLinksDown"}', value: 1}
          - {labels: '{alertname="GndNearCapacity"}', value: 1}
