# For shard servers and coordinators alike.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      # No annotation can name an authority to trust: deploy/prometheus.yaml scrapes these pods.
      annotations: {prometheus.io/scrape: "false"}
    spec:
      containers:
        - name: server
          envFrom:
            - configMapRef: {name: topkd}
            - secretRef: {name: topkd-store}
          # A variable can use only those above it.
          env:
            - name: POD_NAMESPACE
            - name: TOPKD_ETCD
              value: "https://topkd-etcd-0.topkd-etcd.$(POD_NAMESPACE).svc:2379,\
                https://topkd-etcd-1.topkd-etcd.$(POD_NAMESPACE).svc:2379,\
                https://topkd-etcd-2.topkd-etcd.$(POD_NAMESPACE).svc:2379"
          startupProbe: {httpGet: {scheme: HTTPS}}
          readinessProbe: {httpGet: {scheme: HTTPS}}
          livenessProbe: {httpGet: {scheme: HTTPS}}
          volumeMounts:
            - {name: cluster-tls, mountPath: /etc/topkd/cluster, readOnly: true}
      volumes:
        - name: cluster-tls
          secret: {secretName: topkd-cluster-tls, defaultMode: 0440}
