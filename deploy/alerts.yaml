# Prometheus rules for one topkd cluster. docs/operations.md says what to do about each.
groups:
  - name: topkd
    rules:
      - alert: TopkdShardDown
        expr: max(topkd_shards{health="down"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} shards have no ready replica, so their collections cannot be searched."

      - alert: TopkdNoCoordinator
        expr: absent(topkd_members)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No coordinator can be scraped.

      - alert: TopkdCallsFailing
        expr: >-
          sum(rate(topkd_call_errors_total{method!~"shard[.].*",
            code=~"Unavailable|DeadlineExceeded|Internal|FailedPrecondition"}[5m]))
          / sum(rate(topkd_call_seconds_count{method!~"shard[.].*"}[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the clients' calls fail."

      - alert: TopkdStoreUnreachable
        expr: topkd_replicas{state="stale"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot look for new commits in the store."

      - alert: TopkdDataLoss
        # The second term finds the first such error, with which its series begins.
        expr: >-
          increase(topkd_call_errors_total{code="DataLoss"}[15m]) > 0
          or (topkd_call_errors_total{code="DataLoss"} unless topkd_call_errors_total offset 15m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} found a stored file damaged or missing."

      - alert: TopkdReplicasMissing
        expr: max(topkd_shards{health="degraded"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} shards have fewer replicas than they should."

      - alert: TopkdLoadFailing
        expr: topkd_replicas{state="failed"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot load {{ $value }} of its shards."

      - alert: TopkdEtcdUnreachable
        expr: topkd_etcd_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} works from an old view of the members."

      - alert: TopkdOverloaded
        expr: >-
          sum(rate(topkd_call_errors_total{code="ResourceExhausted"}[5m])) > 0
          or sum(rate(topkd_refusals_total{reason=~"overload|connections"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanize }} calls a second are refused for overload."

      - alert: TopkdSlowSearches
        expr: histogram_quantile(0.99, sum by (le) (rate(topkd_call_seconds_bucket{method="Search"}[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One search in a hundred takes over {{ $value | humanizeDuration }}."

      - alert: TopkdManyRetries
        expr: >-
          sum(rate(topkd_retries_total[5m]) + rate(topkd_hedges_total[5m]))
          / sum(rate(topkd_call_seconds_count{method!~"shard[.].*"}[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A shard server fails or is slow, and others stand in for it.

      - alert: TopkdMergesBehind
        expr: topkd_merge_backlog > 0 and increase(topkd_merges_total[30m]) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has merges due, and has finished none."

      - alert: TopkdMergesFailing
        expr: increase(topkd_merge_failures_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Merges or clean-ups keep failing on {{ $labels.instance }}."

      - alert: TopkdCacheDamaged
        # The second term finds repairs made before a server's first scrape, as when it loads its cache.
        expr: >-
          increase(topkd_cache_repairs_total[1h]) > 0
          or (topkd_cache_repairs_total > 0 unless topkd_cache_repairs_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found cached segments damaged, and fetched them again."
