apiVersion: apps/v1
kind: Deployment
metadata:
  name: topkd-coordinator
spec:
  # The autoscaler sets the replicas.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: topkd-coordinator}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "7700"}
    spec:
      # The delay, 15 s for calls in flight, and a margin.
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
            matchLabels: {app.kubernetes.io/name: topkd-coordinator}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: topkd-coordinator}
      containers:
        - name: server
          image: topkd
          imagePullPolicy: IfNotPresent
          command: [topkd-coordinator]
          args:
            # IPv6 and IPv4, whichever the pod has. Probes come to its first address.
            - --listen=[::]:7700
            # A Service balances connections, not calls, so clients must connect anew now and then.
            - --max-connection-age=2m
            # It sends new connections for a moment after the pod has begun to stop.
            - --shutdown-delay=5s
          envFrom:
            - configMapRef: {name: topkd}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
          ports:
            - {name: api, containerPort: 7700}
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # The limit covers TOPKD_WRITE_BUFFER (1GiB) and the large documents beside it.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: topkd
spec:
  selector: {app.kubernetes.io/name: topkd-coordinator}
  ports:
    - {name: api, port: 7700, targetPort: api}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: topkd-coordinator
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: topkd-coordinator}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    # A new coordinator has its share of the load only when the connections have been renewed.
    scaleUp:
      policies:
        - {type: Percent, value: 100, periodSeconds: 150}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: topkd-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: topkd-coordinator}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: topkd-coordinator
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: topkd-coordinator}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {topkd-client: "true"}
        - namespaceSelector:
            matchLabels: {topkd-monitoring: "true"}
      ports:
        - port: 7700
