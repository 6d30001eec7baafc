# Shard servers and coordinators. An overlay adds etcd, the store, and tokens or TOPKD_INSECURE.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [shard.yaml, coordinator.yaml]
configMapGenerator:
  - name: topkd
    literals:
      - TOPKD_LOG_FORMAT=json
      - SCHEME=http
