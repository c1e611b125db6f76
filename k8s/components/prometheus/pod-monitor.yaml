apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: sluice
  namespace: sluice
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: sluice }
  podMetricsEndpoints:
    - { port: admin, path: /metrics, interval: 15s }
