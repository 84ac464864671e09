apiVersion: apps/v1
kind: Deployment
metadata: {name: shelfwise}
spec:
  replicas: 2
  # If the storage format changes, see docs/how-to/upgrade.md.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: shelfwise}
  template:
    metadata:
      labels: {app: shelfwise}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Or a Service named shelfwise would set SHELFWISE_PORT to its own address.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: shelfwise:0.1.0
          args: [serve, --no-learner]
          ports:
            - {name: http, containerPort: 8000}
          env:
            - {name: SHELFWISE_REDIS_URL, valueFrom: {secretKeyRef: {name: shelfwise, key: redis-url}}}
            - {name: SHELFWISE_API_KEY, valueFrom: {secretKeyRef: {name: shelfwise, key: api-key}}}
            - {name: SHELFWISE_ADMIN_KEY, valueFrom: {secretKeyRef: {name: shelfwise, key: admin-key}}}
            - {name: SHELFWISE_METRICS_KEY, valueFrom: {secretKeyRef: {name: shelfwise, key: metrics-key}}}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 3
            timeoutSeconds: 2
            failureThreshold: 100
          # Not /readyz: in a Redis outage every pod would leave, and with them the degraded answers.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # Time for the Service to stop sending requests, before SIGTERM drains those under way.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: v1
kind: Service
metadata: {name: shelfwise}
spec:
  selector: {app: shelfwise}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: shelfwise}
spec:
  minAvailable: 1
  selector:
    matchLabels: {app: shelfwise}
