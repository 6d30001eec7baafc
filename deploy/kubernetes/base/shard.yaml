apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: topkd-shard
spec:
  serviceName: topkd-shard
  replicas: 3
  # One that started alone would load every shard. Updates still go one by one.
  podManagementPolicy: Parallel
  persistentVolumeClaimRetentionPolicy: {whenScaled: Delete, whenDeleted: Delete}
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-shard}
  template:
    metadata:
      labels: {app.kubernetes.io/name: topkd-shard}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "7710"}
    spec:
      # The drain, 15 s for calls in flight, and a margin.
      terminationGracePeriodSeconds: 330
      automountServiceAccountToken: false
      # Their variables would begin with TOPKD_ too.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: topkd-shard}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: topkd-shard}
      containers:
        - name: server
          image: topkd
          imagePullPolicy: IfNotPresent
          command: [topkd-shard]
          args:
            # IPv6 and IPv4, whichever the pod has. Probes come to its first address.
            - --listen=[::]:7710
            - --advertise=$(SCHEME)://$(POD_NAME).topkd-shard.$(POD_NAMESPACE).svc:7710
            - --cache=/var/cache/topkd
            - --drain-timeout=300s
          envFrom:
            - configMapRef: {name: topkd}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
          ports:
            - {name: shards, containerPort: 7710}
          # Loading is no part of starting: a probe that cut it short would only begin it again.
          startupProbe:
            httpGet: {path: /healthz, port: shards}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: shards}
            # For 30 s, cluster DNS may still give a restarted pod's old address, or none. This keeps an
            # update or an eviction from stopping the next pod meanwhile; the pod itself serves at once.
            # minReadySeconds would not do: many versions ignore it with the Parallel policy.
            initialDelaySeconds: 35
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: shards}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # TOPKD_MEMORY (2GiB), and the index, which is served from the page cache.
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/topkd}
  volumeClaimTemplates:
    - metadata:
        name: cache
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: topkd-shard
spec:
  clusterIP: None
  # A server answers for the shards that it has while it loads others, and while it drains.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: topkd-shard}
  ports:
    - {name: shards, port: 7710, targetPort: shards}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: topkd-shard
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-shard}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: topkd-shard
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: topkd-shard}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: topkd-coordinator}
        - namespaceSelector:
            matchLabels: {topkd-monitoring: "true"}
      ports:
        - port: 7710
