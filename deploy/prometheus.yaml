# Prometheus's jobs for the production overlay, whose servers speak only TLS.
#
# Prometheus calls a pod by its IP address, which no certificate names. So each job gives a name that
# the certificate has, and the authority that signed it. docs/deploy.md says where the files come from.
rule_files: [alerts.yaml]

scrape_configs:
  - job_name: topkd-coordinator
    scheme: https
    tls_config: {ca_file: /etc/prometheus/topkd/public-ca.crt, server_name: topkd.topkd.svc}
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [topkd]}
        selectors: [{role: pod, label: app.kubernetes.io/name=topkd-coordinator}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}

  - job_name: topkd-shard
    scheme: https
    # Their certificate is for *.topkd-shard.topkd.svc.
    tls_config: {ca_file: /etc/prometheus/topkd/cluster-ca.crt, server_name: any.topkd-shard.topkd.svc}
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [topkd]}
        selectors: [{role: pod, label: app.kubernetes.io/name=topkd-shard}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_name], target_label: pod}
