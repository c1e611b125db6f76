apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sluice
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: sluice }
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
