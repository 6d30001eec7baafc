# One etcd member without TLS. It holds nothing that the servers do not write again.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [etcd.yaml]
configMapGenerator:
  - name: topkd-etcd
    literals:
      - SCHEME=http
      - ETCD_AUTO_COMPACTION_MODE=periodic
      - ETCD_AUTO_COMPACTION_RETENTION=1h
