# For shard servers and coordinators alike.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      labels: {topkd-store: mounted}
    spec:
      # Pods can share the store's volume only on one node.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {topkd-store: mounted}
      containers:
        - name: server
          # A variable can use only those above it.
          env:
            - name: POD_NAMESPACE
            # Without tokens, a coordinator answers HTTP under a name with a dot only if it is listed.
            - name: TOPKD_ALLOW_HOST
              value: "topkd.$(POD_NAMESPACE),topkd.$(POD_NAMESPACE).svc,\
                topkd.$(POD_NAMESPACE).svc.cluster.local,topkd.$(POD_NAMESPACE).svc.cluster.local."
          resources:
            requests: {cpu: 200m, memory: 256Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: store, mountPath: /var/lib/topkd}
      volumes:
        - name: store
          persistentVolumeClaim: {claimName: topkd-store}
