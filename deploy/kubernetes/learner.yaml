apiVersion: apps/v1
kind: Deployment
metadata: {name: shelfwise-learner}
spec:
  # They share the shelves by load. A learner serves no port to probe: if one hangs, the other takes over.
  replicas: 2
  selector:
    matchLabels: {app: shelfwise-learner}
  template:
    metadata:
      labels: {app: shelfwise-learner}
    spec:
      automountServiceAccountToken: false
      # Or a Service named shelfwise would set SHELFWISE_PORT to its own address.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: learner
          image: shelfwise:0.1.0
          args: [learn]
          env:
            - {name: SHELFWISE_REDIS_URL, valueFrom: {secretKeyRef: {name: shelfwise, key: redis-url}}}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
