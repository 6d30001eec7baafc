apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: topkd-etcd
spec:
  serviceName: topkd-etcd
  replicas: 1
  # No member is ready until most are up.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-etcd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: topkd-etcd}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "2381"}
    spec:
      terminationGracePeriodSeconds: 30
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
            matchLabels: {app.kubernetes.io/name: topkd-etcd}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: topkd-etcd}
      containers:
        - name: etcd
          image: topkd-etcd
          imagePullPolicy: IfNotPresent
          command: [etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/data/etcd
            # To etcd, as to any Go program, 0.0.0.0 means IPv6 too.
            - --listen-client-urls=$(SCHEME)://0.0.0.0:2379
            - --listen-peer-urls=$(SCHEME)://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --advertise-client-urls=$(SCHEME)://$(POD_NAME).$(DOMAIN):2379
            - --initial-advertise-peer-urls=$(SCHEME)://$(POD_NAME).$(DOMAIN):2380
          envFrom:
            - configMapRef: {name: topkd-etcd}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - {name: DOMAIN, value: "topkd-etcd.$(POD_NAMESPACE).svc"}
            - {name: ETCD_INITIAL_CLUSTER, value: "topkd-etcd-0=http://topkd-etcd-0.$(DOMAIN):2380"}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
            - {name: health, containerPort: 2381}
          startupProbe:
            tcpSocket: {port: peer}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health, port: health}
            periodSeconds: 5
            timeoutSeconds: 5
          # Not /health: restarting a member does not bring a quorum back.
          livenessProbe:
            tcpSocket: {port: peer}
            periodSeconds: 30
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: topkd-etcd
spec:
  clusterIP: None
  # Members must find each other before any is ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: topkd-etcd}
  ports:
    - {name: client, port: 2379, targetPort: client}
    - {name: peer, port: 2380, targetPort: peer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: topkd-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-etcd}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: topkd-etcd
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: topkd-etcd}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: topkd-shard}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: topkd-coordinator}
      ports:
        - port: 2379
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: topkd-etcd}
      ports:
        - port: 2380
    - from:
        - namespaceSelector:
            matchLabels: {topkd-monitoring: "true"}
      ports:
        - port: 2381
