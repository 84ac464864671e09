# One persistent Redis. For failover, leave this file out and put a Sentinel or Cluster URL in the secret.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: redis}
spec:
  serviceName: redis
  replicas: 1
  selector:
    matchLabels: {app: shelfwise-redis}
  template:
    metadata:
      labels: {app: shelfwise-redis}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.4-alpine
          args: [--requirepass, $(REDISCLI_AUTH), --appendonly, "yes", --appendfsync, always,
                 --maxmemory, 2gb, --maxmemory-policy, noeviction]
          env:
            - {name: REDISCLI_AUTH, valueFrom: {secretKeyRef: {name: shelfwise, key: redis-password}}}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, -c, "redis-cli ping | grep -q PONG"]}
            periodSeconds: 2
          livenessProbe:
            tcpSocket: {port: redis}
          # Twice maxmemory, for the fork that rewrites the append-only file.
          resources:
            requests: {cpu: 500m, memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata: {name: redis}
spec:
  selector: {app: shelfwise-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
