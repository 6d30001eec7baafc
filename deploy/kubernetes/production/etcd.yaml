apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: topkd-etcd
spec:
  replicas: 3
  template:
    spec:
      # Two members on one node would take the quorum with it.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: topkd-etcd}
      containers:
        - name: etcd
          # A variable can use only those above it.
          env:
            - name: POD_NAMESPACE
            - name: DOMAIN
            - name: ETCD_INITIAL_CLUSTER
              value: "topkd-etcd-0=https://topkd-etcd-0.$(DOMAIN):2380,\
                topkd-etcd-1=https://topkd-etcd-1.$(DOMAIN):2380,\
                topkd-etcd-2=https://topkd-etcd-2.$(DOMAIN):2380"
          volumeMounts:
            - {name: tls, mountPath: /etc/etcd/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: topkd-etcd-tls, defaultMode: 0440}
