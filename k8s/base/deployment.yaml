apiVersion: apps/v1
kind: Deployment
metadata:
  name: sluice
spec:
  # No `replicas`: the autoscaler owns it, and each apply would reset it.
  selector:
    matchLabels: { app.kubernetes.io/name: sluice }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  # Envoy gets time to learn of a new pod before an old one goes.
  minReadySeconds: 5
  template:
    metadata:
      labels: { app.kubernetes.io/name: sluice }
    spec:
      # The drain, then up to 20 s for the Checks in flight, then the audit log's last write.
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: sluice }
      containers:
        - name: sluice
          image: sluice:0.1.0
          args:
            - serve
            - --config=/etc/sluice/mappings
            - --grpc=0.0.0.0:9191
            - --http=0.0.0.0:8181
            - --admin=0.0.0.0:9090
            # Long enough for the pod's removal from the Service to reach every Envoy.
            - --drain=10s
          ports:
            - { name: grpc, containerPort: 9191 }
            - { name: http, containerPort: 8181 }
            - { name: admin, containerPort: 9090 }
          # The ports open once the files are loaded, which takes a while with millions of tuples.
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            # No CPU limit: throttling would add to the latency of every request.
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            # The whole volume: a subPath mount is never updated.
            - { name: mappings, mountPath: /etc/sluice/mappings, readOnly: true }
      volumes:
        - name: mappings
          configMap: { name: sluice-config }
