# S3, three etcd members, TLS everywhere, and tokens. docs/deploy.md lists the secrets that it needs.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: topkd
resources: [../base, ../etcd]
# Where your cluster finds the two images.
images:
  - {name: topkd, newName: topkd, newTag: 0.1.0}
  - {name: topkd-etcd, newName: topkd-etcd, newTag: "3.5"}
configMapGenerator:
  - name: topkd
    behavior: merge
    literals:
      - SCHEME=https
      - TOPKD_CLUSTER_CA=/etc/topkd/cluster/ca.crt
      - TOPKD_CLUSTER_CERT=/etc/topkd/cluster/tls.crt
      - TOPKD_CLUSTER_KEY=/etc/topkd/cluster/tls.key
      - TOPKD_ETCD_CA=/etc/topkd/cluster/ca.crt
      - TOPKD_ETCD_CERT=/etc/topkd/cluster/tls.crt
      - TOPKD_ETCD_KEY=/etc/topkd/cluster/tls.key
  - name: topkd-etcd
    behavior: merge
    literals:
      - SCHEME=https
      - ETCD_CLIENT_CERT_AUTH=true
      - ETCD_TRUSTED_CA_FILE=/etc/etcd/tls/ca.crt
      - ETCD_CERT_FILE=/etc/etcd/tls/tls.crt
      - ETCD_KEY_FILE=/etc/etcd/tls/tls.key
      - ETCD_PEER_CLIENT_CERT_AUTH=true
      - ETCD_PEER_TRUSTED_CA_FILE=/etc/etcd/tls/ca.crt
      - ETCD_PEER_CERT_FILE=/etc/etcd/tls/tls.crt
      - ETCD_PEER_KEY_FILE=/etc/etcd/tls/tls.key
patches:
  - path: server.yaml
    target: {name: topkd-(shard|coordinator), kind: (StatefulSet|Deployment)}
  - path: coordinator.yaml
  - path: etcd.yaml
