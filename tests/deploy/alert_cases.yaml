# For `promtool test rules`: no alert fires on a healthy cluster, and each one on a cluster with every fault.
rule_files: [../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'topkd_members{state="active"}', values: 3x70}
      - {series: 'topkd_shards{health="down"}', values: 0x70}
      - {series: 'topkd_shards{health="degraded"}', values: 0x60 2x5}
      - {series: 'topkd_replicas{state="ready"}', values: 8x70}
      - {series: 'topkd_etcd_up', values: 1x70}
      - {series: 'topkd_call_seconds_count{method="Search"}', values: 0+1000x70}
      - {series: 'topkd_call_errors_total{method="Search",code="InvalidArgument"}', values: 0+500x70}
      - {series: 'topkd_call_errors_total{method="shard.Search",code="Unavailable"}', values: 0+50x70}
      - {series: 'topkd_retries_total', values: 0+50x70}
      - {series: 'topkd_hedges_total', values: 0x70}
      - {series: 'topkd_merge_backlog', values: 1x70}
      - {series: 'topkd_merges_total', values: 0+1x70}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 65m, exp_samples: []}

  - interval: 1m
    input_series:
      - {series: 'topkd_shards{health="down"}', values: 1x70}
      - {series: 'topkd_shards{health="degraded"}', values: 2x70}
      - {series: 'topkd_replicas{state="stale"}', values: 1x70}
      - {series: 'topkd_replicas{state="failed"}', values: 1x70}
      - {series: 'topkd_etcd_up', values: 0x70}
      - {series: 'topkd_call_seconds_count{method="Search"}', values: 0+1000x70}
      - {series: 'topkd_call_seconds_bucket{method="Search",le="0.8"}', values: 0+500x70}
      - {series: 'topkd_call_seconds_bucket{method="Search",le="+Inf"}', values: 0+1000x70}
      - {series: 'topkd_call_errors_total{method="Search",code="Unavailable"}', values: 0+50x70}
      - {series: 'topkd_call_errors_total{method="Search",code="ResourceExhausted"}', values: 0+50x70}
      - {series: 'topkd_call_errors_total{method="Get",code="DataLoss"}', values: _x60 1x10}
      - {series: 'topkd_retries_total', values: 0+200x70}
      - {series: 'topkd_hedges_total', values: 0x70}
      - {series: 'topkd_merge_backlog', values: 1x70}
      - {series: 'topkd_merges_total', values: 5x70}
      - {series: 'topkd_merge_failures_total', values: 0+1x70}
      - {series: 'topkd_cache_repairs_total', values: 0x50 1x20}
    promql_expr_test:
      - expr: 'count(count by (alertname) (ALERTS{alertstate="firing"}))'
        eval_time: 65m
        exp_samples: [{labels: '{}', value: 14}]

  # Damage that a server found before its first scrape is reported, and for an hour only.
  - interval: 1m
    input_series:
      - {series: 'topkd_cache_repairs_total{instance="damaged"}', values: _x10 2x100}
      - {series: 'topkd_cache_repairs_total{instance="sound"}', values: _x10 0x100}
      - {series: 'topkd_call_errors_total{instance="damaged",code="DataLoss"}', values: _x10 2x100}
    promql_expr_test:
      - expr: 'count by (alertname, instance) (ALERTS{alertstate="firing",instance!=""})'
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="TopkdCacheDamaged",instance="damaged"}', value: 1}
          - {labels: '{alertname="TopkdDataLoss",instance="damaged"}', value: 1}
      - {expr: 'ALERTS{instance!=""}', eval_time: 75m, exp_samples: []}
