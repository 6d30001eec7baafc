# Everything on one node, such as that of kind or minikube, with no tokens and no TLS.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: topkd
resources: [../base, ../etcd, store.yaml]
configMapGenerator:
  - name: topkd
    behavior: merge
    literals:
      - TOPKD_STORE=file:///var/lib/topkd
      - TOPKD_ETCD=http://topkd-etcd:2379
      - TOPKD_INSECURE=true
      - TOPKD_MEMORY=512MiB
patches:
  - path: server.yaml
    target: {name: topkd-(shard|coordinator), kind: (StatefulSet|Deployment)}
